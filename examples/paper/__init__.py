"""The experiments of Cai, Hu and Li. Run `python -m examples.paper` in the repository's root."""
