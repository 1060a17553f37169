"""The stored form of monitors and shards."""
