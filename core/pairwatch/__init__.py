"""Anytime-valid confidence sequences for U-statistics."""
