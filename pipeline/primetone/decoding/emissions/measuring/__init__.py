"""From rebuilt waveforms to emissions and their lines, at any sample rate. Private."""
