"""The wire format, keys, addresses and board settings. Private."""
