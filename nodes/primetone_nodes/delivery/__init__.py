"""Getting blocks to the aggregator: the queue, the spool and the link. Private."""
