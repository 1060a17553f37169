"""Data files as people save them: CSV, TSV, JSON Lines and Parquet, read in constant memory."""
