"""What is known about each radio: how it is measured, and where it is stored."""
