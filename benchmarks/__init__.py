"""Benchmarks. Each module is a command, and prints Markdown tables."""
