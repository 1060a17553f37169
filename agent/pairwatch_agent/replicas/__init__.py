"""`state = "kafka"`: replicas that share partitions, and keep all else in one compacted topic."""
