"""The `pairwatch` command.

Each subcommand is a module here, with `add_arguments(parser)` and `run(args) -> int`. Heavy imports
belong inside `run`, so that `--help` loads no NumPy or SciPy.
"""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from pairwatch.errors import InputError, SettingError, StateError
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable

COMMANDS = {
    "demo": "watch real flight data stream through an embedded Kafka broker",
    "init": "sample a topic or a file and write a starting config",
    "run": "run the agent",
    "check": "validate a config file",
    "status": "show the monitors and gates of a running agent",
    "gate": "start a release on a gate, and wait for its decision",
    "reset": "discard a monitor's evidence and begin again",
    "forget": "delete the state of a monitor or gate that has left the config",
    "migrate": "move state from an SQLite file to Kafka, for replicas",
    "replay": "run a monitor over a file",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message} (see '{self.prog} --help')")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pairwatch",
        description="Tell whether two live streams differ, by how much, and since when.",
    )
    parser.add_argument("--version", action="version", version=f"pairwatch {version('pairwatch')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        module = importlib.import_module(f"pairwatch_agent.cli.{name}")
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = make_parser().parse_args(argv)
        status: int = args.run(args)
        sys.stdout.flush()
    except (UserError, InputError, SettingError, StateError) as error:
        print("pairwatch:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return error.status if isinstance(error, UserError) else 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as under `| head`. Python flushes once more on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
