"""Show the monitors of a running agent."""

import argparse
import json
import sys

from pairwatch_agent.cli import client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="show this monitor alone")
    client.add_url(parser)
    parser.add_argument("--token", help="if reads need it (default: $PAIRWATCH_TOKEN)")
    parser.add_argument("--json", action="store_true", help="print the API's answer")


def run(args: argparse.Namespace) -> int:
    route = [args.name] if args.name else []
    document = client.call(args.url, *route, token=args.token or "")
    if args.json:
        print(json.dumps(document))
        return 0

    from rich.console import Console

    from pairwatch_agent.cli import overview

    agent = client.call(args.url, token=args.token or "") if route else document
    if agent.get("kafka_up") is False:
        print(
            "Warning: the agent cannot reach Kafka, so nothing below is up to date "
            f"(last known lag: {agent['lag']:,})."
        )
    monitors = document.get("monitors", [document])
    if sys.stdout.isatty():
        Console().print(overview.table(monitors))
    else:
        print("\n".join(map(overview.line, monitors)))
    return 0
