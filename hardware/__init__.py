"""Where samples come from: radios, recordings and synthetic scenes."""
