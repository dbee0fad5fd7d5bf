"""`primetone watch`: a plan, a node and the aggregator for one source. Private."""
