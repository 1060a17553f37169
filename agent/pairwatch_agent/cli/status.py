"""Show the monitors and gates of a running agent."""

import argparse
import json
import sys

from pairwatch_agent.cli import client
from pairwatch_agent.logs import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="show this monitor or gate alone")
    client.add_url(parser)
    parser.add_argument("--token", help="if reads need it (default: $PAIRWATCH_TOKEN)")
    parser.add_argument("--json", action="store_true", help="print the API's answer")


def run(args: argparse.Namespace) -> int:
    agent = client.Agent(args.url, args.token)
    if args.name:
        document = agent.either(lambda kind: agent.get(kind, args.name))
    else:
        document = agent.get("monitors")
        # An agent that has no checks may be of a release that has no such route.
        if any(monitor.get("gate") for monitor in document["monitors"]):
            document |= agent.get("gates")
    if args.json:
        print(json.dumps(document))
        return 0

    from rich.console import Console

    from pairwatch_agent.cli import overview

    health = agent.get("monitors") if args.name else document
    if health.get("kafka_up") is False:
        print(
            "Warning: the agent cannot reach Kafka, so nothing below is up to date "
            f"(last known lag: {health['lag']:,})."
        )
    else:
        for topic, cause in health.get("stalls", {}).items():
            print(printable(f"Warning: topic {topic} is stalled: {cause}"))
    gates = [document] if "decision" in document else document.get("gates", [])
    monitors = document.get("monitors", document.get("checks", [document]))
    if sys.stdout.isatty():
        Console().print(overview.table(monitors, gates))
    else:
        print("\n".join([*map(overview.gate_line, gates), *map(overview.line, monitors)]))
    return 0
