"""The files of vibration and data-acquisition software. Private."""
