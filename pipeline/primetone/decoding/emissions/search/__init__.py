"""Finding where emissions are in the band, and rebuilding their waveforms. Private."""
