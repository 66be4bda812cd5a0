"""A store: the runs of `resettle`, and the partitions that they share."""
