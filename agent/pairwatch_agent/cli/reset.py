"""Discard a monitor's evidence and begin a new run from where it stands in Kafka."""

import argparse
import logging
from pathlib import Path

from pairwatch.errors import suggestion
from pairwatch_agent.cli import client
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a monitor, or one group as NAME/GROUP")
    where = parser.add_mutually_exclusive_group()
    client.add_url(where)
    where.add_argument(
        "--config",
        type=Path,
        help="work on this config's state topic, or on its state file with the agent stopped; "
        "this also accepts a changed definition",
    )
    parser.add_argument("--token", help="the agent's token (default: $PAIRWATCH_TOKEN)")


def run(args: argparse.Namespace) -> int:
    if args.config:
        _reset_state(args.config, args.name)
    else:
        client.call(args.url, args.name, "reset", method="POST", token=args.token or "")
    print(printable(f"{args.name} was reset, and warms up again on new records."))
    return 0


def _reset_state(path: Path, name: str) -> None:
    from pairwatch_agent.config import load
    from pairwatch_agent.config.monitors import split_name
    from pairwatch_agent.logs import configure
    from pairwatch_agent.pipeline.factory import MonitorFactory
    from pairwatch_agent.replicas import offline
    from pairwatch_agent.standalone.restoring import reset_offline

    config = load(path)
    monitor, group = split_name(name)
    definitions = {definition.name: definition for definition in config.monitors}
    if monitor not in definitions:
        raise UserError(f"the config has no monitor {monitor!r}{suggestion(monitor, definitions)}")
    factory = MonitorFactory(definitions[monitor])
    if isinstance(config.state, Path):
        reset_offline(config.state, factory, group)
    else:
        configure(config.secrets, logging.WARNING)
        offline.reset(config, factory, group)
