"""Waveforms for the user: `tune`, and captures of emissions. Private."""
