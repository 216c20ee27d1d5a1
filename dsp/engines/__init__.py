"""The two ways to do the work on every sample and window: compiled by numba, or with NumPy and SciPy."""
