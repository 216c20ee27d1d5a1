"""A node without I/O: given dwells, messages and the time, it gives tunings, messages and verdicts."""
