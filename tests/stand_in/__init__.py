"""A stand-in librtlsdr, over which the real pyrtlsdr, SoapySDR and rtl-sdr tools run without a radio."""
