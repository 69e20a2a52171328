"""A short Fourier series for the phase of each symbol."""
