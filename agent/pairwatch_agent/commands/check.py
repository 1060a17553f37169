"""Validate a config file, without reaching Kafka or changing the state file."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.config import load

    config = load(args.config)
    print(f"{args.config} is valid: {len(config.monitors)} monitors")
    return 0
