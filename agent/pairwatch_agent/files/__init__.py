"""Data files as people save them: CSV, TSV, JSON Lines and Parquet, read in constant memory."""

from pairwatch_agent.files.reference import read_reference

__all__ = ["read_reference"]
