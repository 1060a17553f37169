"""A compare-and-set store on a compacted Kafka topic. It knows nothing of monitors."""
