"""A store: the runs of `resettle`, and the partitions and clearings that they share."""
