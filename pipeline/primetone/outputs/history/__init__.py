"""What the page remembers: recent frames, stored history and waveforms. Private."""
