"""A monitor run over a file."""
