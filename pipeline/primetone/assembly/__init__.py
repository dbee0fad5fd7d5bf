"""Blocks into frames, the health of nodes, and the report. Private."""
