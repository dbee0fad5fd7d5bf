"""`scan`: choosing samplers, judging, summaries, plots and annotations. Private."""
