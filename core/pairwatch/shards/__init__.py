"""A monitor spread over processes: a shard for each partition, and the test of their sum."""
