"""Sequential detectors, which take summaries in order and remember the verdict."""
