"""What labels, groups, units and a gate's checks cost in the pipeline, as ratios of CPU time.

    python -m benchmarks.shapes [--records N] [--repeats R] [--only WORD]

One process decodes a backlog of JSON records and takes it through a task, with no broker. So the
costs that all shapes share are smaller than in an agent, and the ratios larger. Fetching,
publishing and checkpoints are measured by `benchmarks.agent`.

Each group and each check is a monitor of its own, and a young monitor is judged far more often for
its rows than an old one. So the ratios are also given without the time in `Monitor.update`.
"""

import argparse
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import msgspec
import numpy as np
from confluent_kafka import Message

from benchmarks import report
from pairwatch import Monitor
from pairwatch_agent.config import parse
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.records import envelope
from pairwatch_agent.records.batch import Batch, Offsets
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.runtime.releases import Release
from pairwatch_agent.standalone.task import StandaloneTask

POLL, PARTITIONS, RATE = 5_000, 4, 5_000
"""Records in a poll; and the partitions and the records a second with which they were written."""

PAIRED = {"statistic": "mmd", "x": "ms", "y": "other_ms"}
ARMS = {"arm": "track", "arms": ["stable", "canary"]}
LABELLED = {"statistic": "mmd", "x": "ms", **ARMS}
MEAN = LABELLED | {"statistic": "mean"}
UP_TO = {"limits": [-math.inf, 0.2]}
CHECKS = {
    "mean": {"statistic": "mean", "x": "ms", "relative": True, **UP_TO},
    "p99": {"statistic": "quantile", "q": 0.99, "x": "ms", "relative": True, **UP_TO},
    "errors": {"statistic": "mean", "x": {"field": "status", "min": 500}, **UP_TO},
}


class Shape(NamedTuple):
    table: dict[str, Any]
    against: str | None = None
    limit: float = 0.0


def grouped(table: dict[str, Any], path: str, groups: int) -> dict[str, Any]:
    return table | {"group_by": path, "max_groups": groups}


SHAPES = {
    "Paired, mmd": Shape(PAIRED),
    "Arms by label, mmd": Shape(LABELLED, "Paired, mmd", 1.5),
    "50 groups, mmd": Shape(grouped(LABELLED, "region", 50), "Arms by label, mmd", 2),
    "1,000 groups, mmd": Shape(grouped(LABELLED, "shop", 1000), "Arms by label, mmd", 6),
    "Paired, mean": Shape(PAIRED | {"statistic": "mean"}),
    "Arms by label, mean": Shape(MEAN, "Paired, mean", 1.5),
    "50 groups, mean": Shape(grouped(MEAN, "region", 50), "Arms by label, mean", 2),
    "1,000 groups, mean": Shape(grouped(MEAN, "shop", 1000), "Arms by label, mean", 6),
    "With a unit, mean": Shape(MEAN | {"unit": "user"}, "Arms by label, mean", 2),
    "A gate of three checks": Shape(ARMS | {"check": CHECKS}, "Arms by label, mean", 1.5),
}


def backlog(count: int) -> list[list[Message]]:
    """Polls of records that serve every shape. The arms are equal, and each has half."""
    rng, began = np.random.default_rng(0), time.time() - count / RATE
    columns = {
        "track": rng.choice(["stable", "canary"], count).tolist(),
        "ms": rng.lognormal(4.6, 0.5, count).round(3).tolist(),
        "other_ms": rng.lognormal(4.6, 0.5, count).round(3).tolist(),
        "status": rng.choice([200, 503], count, p=[0.99, 0.01]).tolist(),
        "region": [f"region-{at}" for at in rng.integers(50, size=count)],
        "shop": [f"shop-{at}" for at in rng.integers(1000, size=count)],
        "user": [f"user-{at:08x}" for at in rng.integers(20_000, size=count)],
    }
    messages = [
        Message(
            topic="t",
            partition=at % PARTITIONS,
            offset=at // PARTITIONS,
            value=msgspec.json.encode(dict(zip(columns, row, strict=True))),
            timestamp=(1, int(1000 * (began + at / RATE))),
        )
        for at, row in enumerate(zip(*columns.values(), strict=True))
    ]
    polls = (messages[first : first + POLL] for first in range(0, count, POLL))
    return [sorted(poll, key=Message.partition) for poll in polls]


@contextmanager
def timed_updates() -> Iterator[list[float]]:
    """The CPU time of each call of `Monitor.update` meanwhile."""
    spans, update = [], Monitor.update

    def timed(*args: Any, **units: Any) -> None:
        began = time.process_time()
        update(*args, **units)
        spans.append(time.process_time() - began)

    with patch.object(Monitor, "update", timed):
        yield spans


def measured(table: dict[str, Any], polls: list[list[Message]]) -> tuple[float, float]:
    """The CPU time in all, and outside the monitors."""
    with timed_updates() as spans:
        spent = seconds(table, polls)
    return spent, spent - sum(spans)


def seconds(table: dict[str, Any], polls: list[list[Message]]) -> float:
    """The CPU time until every record is counted. The task's clock runs with that time."""
    own = [{"name": "m", "topic": "t", **table}]
    values = {"kafka": {"bootstrap.servers": "127.0.0.1:1"}}
    config = parse(values | {"gate" if "check" in table else "monitor": own}, Path.cwd())
    factory = MonitorFactory(config.gates[0].definition if config.gates else config.monitors[0])
    task, now = StandaloneTask(factory), time.time()
    if factory.checks:
        task.release = Release(name="r", started=0.0)
    task.cursors["t"].move(dict.fromkeys(range(PARTITIONS), 0))
    behind = {("t", partition): 1 for partition in range(PARTITIONS)}
    began = time.process_time()
    for messages in polls:
        decoded = decode(list(map(Message.value, messages)), factory.fields)
        envelope.attach(decoded.values, messages, factory.fields)
        partitions = list(map(Message.partition, messages))
        batch = Batch("t", partitions, Offsets(messages), *decoded, messages)
        task.take(batch, now + time.process_time() - began)
        task.on_tick(behind, now + time.process_time() - began)
    task.on_tick(dict.fromkeys(behind, 0), now + time.process_time() - began + 40)
    spent, counts = time.process_time() - began, task._pipeline.total()
    used = counts.rows * factory.definition.records_per_row
    assert used > 0.7 * sum(map(len, polls)), counts
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--records", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=5, help="the least time counts")
    parser.add_argument("--only", default="", help="shapes whose names hold this")
    args = parser.parse_args()
    wanted = {name for name in SHAPES if args.only in name}
    names = [n for n in SHAPES if n in wanted or any(SHAPES[w].against == n for w in wanted)]
    polls = backlog(args.records)
    rounds = [{n: measured(SHAPES[n].table, polls) for n in names} for _ in range(args.repeats)]
    least = {name: np.min([each[name] for each in rounds], axis=0) for name in names}
    print(report.machine())
    for at, part in enumerate(("in all", "outside the monitors")):
        title = f"CPU {part}, {args.records:,} records"
        report.heading(title, "Shape", "µs a record", "Against", "Ratio", "At most")
        for name in names:
            (_, against, limit), own = SHAPES[name], least[name][at]
            ratio = report.at_most(own / least[against][at], limit) if against in least else " | "
            report.row(name, f"{1e6 * own / args.records:.2f}", against or "", ratio)


if __name__ == "__main__":
    main()
