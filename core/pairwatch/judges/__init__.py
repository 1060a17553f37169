"""Judges take summaries in order, check them, and remember the verdict. They are immutable."""
