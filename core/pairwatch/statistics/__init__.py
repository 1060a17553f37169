"""The statistics: how each turns rows into a summary, and a summary into an interval."""
