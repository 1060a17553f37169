"""Validate a config file and compare it with its state file. Kafka is not contacted."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable

if TYPE_CHECKING:
    from pairwatch_agent.config import Definition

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
        factories = [MonitorFactory(definition) for definition in config.definitions]
    except UserError as error:
        raise UserError(f"{args.config}: {error}") from None
    saved = peek(config.state) if isinstance(config.state, Path) else {}
    tasks = restore(factories, saved)
    print(printable(f"{args.config} is valid."))
    for definition in config.definitions:
        task, state = tasks[definition.name], "new"
        if not isinstance(config.state, Path):
            state = "shared by partition" if definition.per_partition else _ALONE
        elif task.release:
            state = f"goes on with release {task.release.name!r}"
        elif definition.name in saved and not definition.checks:
            state = f"goes on from n = {task.view().reading.n:,}"
        what = "gate" if definition.checks else _what(definition)
        print(printable(f"  {definition.name}: {what} on topic {definition.topic} ({state})"))
        for check in definition.checks:
            limits = "[{:g}, {:g}]".format(*check.settings.limits or ())
            print(printable(f"    {check.name}: {_what(check)} within {limits}"))
    for gate in config.gates:
        if gate.token is None and config.token is None:
            print(
                printable(
                    f"No release can start on {gate.name}, until it or the agent has a token."
                )
            )
    if not isinstance(config.state, Path):
        print(f"The state is in topic {config.state}, and is compared when a replica starts.")
    return 0


def _what(monitor: "Definition") -> str:
    what = f"{monitor.settings.statistic} of {' against '.join(monitor.arms)}"
    if monitor.join:
        what += f" in {', '.join(monitor.x)}, joined by {monitor.join.by},"
    if monitor.grouping:
        what += f" for each {', '.join(monitor.grouping.paths)}"
    return what
