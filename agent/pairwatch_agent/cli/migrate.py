"""Move the state of an SQLite file into the state topic of a config with state = "kafka".

Stop the agent first, and start the replicas afterwards. The file is left as it is, and so is any
monitor that the topic already holds.
"""

import argparse
import logging
from pathlib import Path

from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the replicas' config")
    parser.add_argument(
        "--from", dest="file", type=Path, required=True, metavar="FILE", help="the state file"
    )


def run(args: argparse.Namespace) -> int:
    from pairwatch_agent.config import load

    config = load(args.config)
    if isinstance(config.state, Path):
        raise UserError(f'{args.config} must have state = "kafka"')

    from pairwatch_agent.logs import configure
    from pairwatch_agent.replicas.migration import migrate

    configure(config.secrets, logging.WARNING)
    for line in migrate(config, args.file.absolute()):
        print(printable(line))
    return 0
