"""From nodes' blocks to IQ about one frequency. Nothing here does I/O. Private."""
