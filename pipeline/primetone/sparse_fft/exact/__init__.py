"""The search for a spectrum that is sparse down to rounding. Private."""
