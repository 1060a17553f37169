"""Gates: one decision for each release, from a few checks on one stream."""
