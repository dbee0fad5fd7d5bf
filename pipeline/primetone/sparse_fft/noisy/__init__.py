"""The search for tones in noise. Private."""
