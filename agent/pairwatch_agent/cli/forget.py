"""Delete the stored state of a monitor or gate that is no longer in the config.

Stop a single agent first. Replicas may go on running, once none of them has the monitor.
"""

import argparse
import logging
from pathlib import Path

from pairwatch.errors import suggestion
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the removed monitor or gate")
    parser.add_argument("--config", type=Path, required=True, help="the config that it has left")


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.config import load
    from pairwatch_agent.logs import configure
    from pairwatch_agent.replicas import offline
    from pairwatch_agent.standalone.restoring import forget

    config = load(args.config)
    running = {definition.name for definition in config.definitions}
    if args.name in running:
        raise UserError(f"{args.name!r} is still in the config: remove it first, or reset it")
    if isinstance(config.state, Path):
        stored = forget(config.state, args.name)
    else:
        configure(config.secrets, logging.WARNING)
        stored = offline.forget(config, args.name)
    if args.name not in stored:
        removed = sorted(stored - running)
        hint = suggestion(args.name, removed) or f"; of removed ones it holds {removed or 'none'}"
        raise UserError(f"{config.state} holds nothing of {args.name!r}{hint}")
    print(printable(f"The state of {args.name} was deleted."))
    return 0
