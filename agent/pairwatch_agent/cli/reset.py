"""Discard a monitor's evidence and begin a new run from where it stands in Kafka.

A gate judges its present release afresh, from the end of its topic.
"""

import argparse
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pairwatch.errors import suggestion
from pairwatch_agent.cli import client
from pairwatch_agent.errors import UserError
from pairwatch_agent.logs import printable

_WARMING, _UNRELEASED = "warms up again on new records", "waits for a release"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a monitor, a gate, or a group as NAME/GROUP")
    parser.add_argument(
        "--from-end", action="store_true", help="skip the records that the monitor has not read"
    )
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
        outcome = _reset_state(args.config, args.name, args.from_end)
    else:
        agent, query = client.Agent(args.url, args.token), "?start_at=latest" * args.from_end
        answer = agent.either(lambda kind: agent.post(kind, args.name, "reset", query=query))
        if args.from_end and not answer.keys() & {"backlog", "decision"}:
            raise UserError("the agent is of an older release, and was reset where it stood")
        outcome = _outcome(answer)
    print(printable(f"{args.name} was reset, and {outcome}."))
    return 0


def _outcome(answer: Mapping[str, Any]) -> str:
    if "decision" in answer:
        release = answer["release"]
        return _UNRELEASED if release is None else f"judges release {release!r} on new records"
    if not (backlog := answer.get("backlog")):
        return _WARMING
    return f"will count up to {backlog:,} old records that it had not read; --from-end skips them"


def _reset_state(path: Path, name: str, from_end: bool) -> str:
    from pairwatch_agent.config import load
    from pairwatch_agent.config.monitors import split_name
    from pairwatch_agent.logs import configure
    from pairwatch_agent.pipeline.factory import MonitorFactory
    from pairwatch_agent.replicas import offline
    from pairwatch_agent.runtime.ends import fetch_ends
    from pairwatch_agent.standalone.restoring import reset_offline

    config = load(path)
    monitor, group = split_name(name)
    definitions = {definition.name: definition for definition in config.definitions}
    if monitor not in definitions or (definitions[monitor].checks and group is not None):
        raise UserError(f"the config has no monitor {name!r}{suggestion(monitor, definitions)}")
    if from_end and group is not None:
        raise UserError("groups share their offsets, so only a whole monitor can skip ahead")
    factory = MonitorFactory(definitions[monitor])
    if from_end or not isinstance(config.state, Path):
        configure(config.secrets, logging.WARNING)
    starts = fetch_ends(config.kafka, factory.definition.topics) if from_end else None
    if isinstance(config.state, Path):
        reset_offline(config.state, factory, group, starts)
    else:
        offline.reset(config, factory, group, starts)
    return _UNRELEASED if factory.checks else _WARMING
