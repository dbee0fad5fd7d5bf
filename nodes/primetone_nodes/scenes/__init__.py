"""The parts of a scene file, and the waveforms of its emitters. Private."""
