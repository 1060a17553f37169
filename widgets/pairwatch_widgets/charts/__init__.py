"""The charts of a view, drawn with bqplot."""
