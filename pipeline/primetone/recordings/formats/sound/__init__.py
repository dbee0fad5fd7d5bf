"""WAV, FLAC and other sound files. Private."""
