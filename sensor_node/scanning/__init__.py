"""One radio, recording or sweep file: which channels are busy."""
