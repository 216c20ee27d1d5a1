"""Live radios: RTL-SDR, rtl_tcp and SoapySDR behind one watchdog."""
