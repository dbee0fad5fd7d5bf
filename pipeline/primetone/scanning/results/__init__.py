"""What a scan shows and writes: its table, plot and annotations. Private."""
