"""Run the agent: read Kafka, keep the monitors, and serve metrics and the API until stopped."""

import argparse
import gc
from pathlib import Path

from pairwatch_agent.errors import UserError
from pairwatch_agent.signals import reload_request, stop_request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")


def tune_gc() -> None:
    """Make garbage collection rare. Records hold no cycles, and many wait for a topic's id."""
    gc.freeze()
    gc.set_threshold(250_000)


def run(args: argparse.Namespace) -> int:
    with stop_request() as stopping, reload_request() as reloading:
        from pairwatch_agent.config import load
        from pairwatch_agent.logs import configure, log

        config = load(args.config)
        configure(config.secrets)

        from pairwatch_agent.service import serve

        with serve(config) as (agent, url):
            log.info("listening on %s", url)
            sizes = len(config.monitors), len(config.gates)
            log.info("monitors: %d; gates: %d; state: %s", *sizes, config.state)
            tune_gc()

            def between_polls() -> bool:
                if reloading():
                    agent.reload(args.config)
                return stopping()

            try:
                saved = agent.run(between_polls)
            except UserError:
                raise
            except Exception:
                log.exception("the agent failed; a restart goes on from the last checkpoint")
                return 1
        if not saved:
            log.error("stopped without a checkpoint; a restart goes on from the one before")
            return 1
        log.info("stopped, with everything saved")
        return 0
