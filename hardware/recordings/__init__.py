"""Files from any program: raw IQ, WAV, SigMF and sweeps, all streamed."""
