"""Validate a config file and compare it with its state file. Kafka is not contacted."""

import argparse
from pathlib import Path

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable

_ALONE = "read whole by one replica, since its arms may lie in different partitions"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.config import load

    config = load(args.config)

    from pairwatch_agent.pipeline.factory import MonitorFactory
    from pairwatch_agent.standalone.restoring import restore
    from pairwatch_agent.standalone.sqlite import peek

    try:
        factories = [MonitorFactory(definition) for definition in config.monitors]
    except UserError as error:
        raise UserError(f"{args.config}: {error}") from None
    saved = peek(config.state) if isinstance(config.state, Path) else {}
    tasks = restore(factories, saved)
    print(printable(f"{args.config} is valid."))
    for monitor in config.monitors:
        n = tasks[monitor.name].view().reading.n
        state = f"goes on from n = {n:,}" if monitor.name in saved else "new"
        if not isinstance(config.state, Path):
            state = "shared by partition" if monitor.per_partition else _ALONE
        what = f"{monitor.settings.statistic} of {' against '.join(monitor.arms)}"
        if monitor.join:
            what += f" in {', '.join(monitor.x)}, joined by {monitor.join.by},"
        if monitor.grouping:
            what += f" for each {', '.join(monitor.grouping.paths)}"
        print(printable(f"  {monitor.name}: {what} on topic {monitor.topic} ({state})"))
    if not isinstance(config.state, Path):
        print(f"The state is in topic {config.state}, and is compared when a replica starts.")
    return 0
