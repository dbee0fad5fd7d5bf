"""A block's window and FFT. Private."""
