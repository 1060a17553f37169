"""From bytes to values: formats, paths into records, and column types."""
