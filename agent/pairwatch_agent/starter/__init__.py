"""A starting config from a sample of records, for `pairwatch init`."""
