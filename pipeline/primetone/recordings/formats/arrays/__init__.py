"""Files of named numeric arrays. Private."""
