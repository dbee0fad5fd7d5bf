"""Scene files, and the blocks that a node would take of them. Private."""
