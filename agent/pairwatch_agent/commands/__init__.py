"""One module per command, each with `add_arguments(parser)` and `run(args) -> int`.

Heavy imports belong inside `run`, so that `--help` loads no NumPy or SciPy.
"""
