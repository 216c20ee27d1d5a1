"""Channel leases that neighbours negotiate over a lossy link. Nothing here does I/O or reads a clock."""
