"""The search for a few sinusoids, steady or decaying, at any frequencies. Private."""
