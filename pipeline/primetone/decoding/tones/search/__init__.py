"""The compiled search of one frame. Private."""
