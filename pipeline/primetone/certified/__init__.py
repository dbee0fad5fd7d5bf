"""Sparse Fourier transforms with proofs. Private; numpy only."""
