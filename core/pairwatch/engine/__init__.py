"""The way from batches of rows to a detector: calibration, chunks and state."""
