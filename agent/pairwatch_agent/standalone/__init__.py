"""The single agent: one process that reads every partition and keeps its state in SQLite."""
