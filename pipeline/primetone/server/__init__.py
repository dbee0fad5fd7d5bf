"""The aggregator's sockets, access and loop. Private."""
