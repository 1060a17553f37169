"""Discard a monitor's evidence and begin a new run from where it stands in Kafka."""

import argparse
import os
from pathlib import Path

from pairwatch_agent.terminal import printable
from pairwatch_agent.web import client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a monitor, or one group as NAME/GROUP")
    where = parser.add_mutually_exclusive_group()
    client.add_url(where)
    where.add_argument(
        "--config",
        type=Path,
        help="work on this config's state file, with the agent stopped; "
        "this also accepts a changed definition",
    )
    parser.add_argument("--token", help="the agent's token (default: $PAIRWATCH_TOKEN)")


def run(args: argparse.Namespace) -> int:
    if args.config:
        from pairwatch_agent.config import load
        from pairwatch_agent.restoring import reset_offline

        reset_offline(load(args.config), args.name)
    else:
        token = args.token or os.environ.get("PAIRWATCH_TOKEN", "")
        client.call(args.url, args.name, "reset", method="POST", token=token.strip())
    print(printable(f"{args.name} was reset, and warms up again on new records."))
    return 0
