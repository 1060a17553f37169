"""Stream real flight delays through an embedded Kafka broker into the agent, and watch."""

import argparse
import math

from pairwatch_agent.errors import UserError
from pairwatch_agent.signals import stop_request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds",
        type=float,
        default=math.inf,
        metavar="N",
        help="stop after this long (default: run until interrupted)",
    )
    parser.add_argument(
        "--listen",
        metavar="HOST:PORT",
        help="where to serve (default: 127.0.0.1:9469, or a free port if that is taken)",
    )


def run(args: argparse.Namespace) -> int:
    if not args.seconds > 0:
        raise UserError(f"--seconds must be above 0, got {args.seconds:g}")
    with stop_request() as stopping:
        from pairwatch_agent.cli.demo.show import show

        show(args.listen, args.seconds, stopping)
    return 0
