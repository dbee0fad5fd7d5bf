"""Published algorithms, as their papers state them. Private."""
