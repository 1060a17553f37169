"""Validate a config file and compare it with its state file. Kafka is not contacted."""

import argparse
from pathlib import Path

from pairwatch_agent.errors import UserError
from pairwatch_agent.terminal import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.config import load

    config = load(args.config)

    from pairwatch_agent.blueprint import Blueprint
    from pairwatch_agent.restoring import restore
    from pairwatch_agent.state.sqlite import peek

    try:
        blueprints = [Blueprint(definition) for definition in config.monitors]
    except UserError as error:
        raise UserError(f"{args.config}: {error}") from None
    saved = peek(config.state)
    trackers = restore(blueprints, saved)
    print(printable(f"{args.config} is valid."))
    for monitor in config.monitors:
        n = trackers[monitor.name].view().reading.n
        state = f"goes on from n = {n:,}" if monitor.name in saved else "new"
        what = f"{monitor.settings.statistic} of {' against '.join(monitor.arms)}"
        if monitor.pairing:
            what += f" in {', '.join(monitor.x)}, joined by {monitor.pairing.join},"
        if monitor.grouping:
            what += f" for each {', '.join(monitor.grouping.paths)}"
        print(printable(f"  {monitor.name}: {what} on topic {monitor.topic} ({state})"))
    return 0
