"""Checked input: what the caller passes, as arrays of numbers."""
