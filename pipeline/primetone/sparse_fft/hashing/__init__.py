"""Hashing a spectrum into a few bins, which every method starts from. Private."""
