"""The emission decoder: the CRT and medians, on waveforms in place of peaks. Private."""
