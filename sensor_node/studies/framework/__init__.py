"""What every study shares: parameters, data, running and resuming, statistics and output."""
