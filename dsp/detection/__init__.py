"""From IQ samples to energy, noise floor, thresholds and bursts."""
