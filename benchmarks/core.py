"""The speed and memory of `Monitor`, as ratios measured in one run."""

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peers, report
from pairwatch import Monitor
from pairwatch.detectors.history import MAX_POINTS

BATCH, BATCHES, ROUNDS, SETTLED = 1000, 48, 40, 1_000_000
RNG = np.random.default_rng(0)

Job = Callable[[], int]
"""Does some work, and says how many rows that was."""


def rates(**jobs: Job) -> dict[str, float]:
    """Rows a second, over short rounds that take turns, so that all meet the same machine.

    It is the total that counts, since a median would hide rare work such as a decomposition.
    """
    rows, seconds = dict.fromkeys(jobs, 0), dict.fromkeys(jobs, 0.0)
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            began = time.perf_counter()
            rows[name] += job()
            seconds[name] += time.perf_counter() - began
    return {name: rows[name] / seconds[name] for name in jobs}


def updates(monitor: Monitor, columns: int, batch: int = BATCH, batches: int = BATCHES) -> Job:
    """Each round gives the same rows with the arms swapped, so no difference builds up."""
    arms = list(RNG.normal(size=(2, batches, batch, columns)))

    def job() -> int:
        arms.reverse()
        for x, y in zip(*arms, strict=True):
            monitor.update(x, y)
        return batches * batch

    return job


def settled(statistic: str, columns: int, rows: int = SETTLED, **settings: Any) -> Monitor:
    monitor = Monitor(statistic, **settings)
    grow(monitor, columns, rows)
    return monitor


def grow(monitor: Monitor, columns: int, rows: int) -> None:
    while monitor.n < rows:
        monitor.update(*RNG.normal(size=(2, 50_000, columns)))


def bare(columns: int) -> Job:
    """Only sums 256 Fourier features of each arm, in single precision."""
    arms = RNG.normal(size=(2, BATCHES, BATCH, columns)).astype(np.float32)
    frequencies = (RNG.normal(size=(columns, 128)) / np.sqrt(columns)).astype(np.float32)
    total = np.zeros((2, 128))

    def job() -> int:
        for x, y in zip(*arms, strict=True):
            a, b = np.dot(x, frequencies), np.dot(y, frequencies)
            total[0] += (np.cos(a) - np.cos(b)).sum(axis=0)
            total[1] += (np.sin(a) - np.sin(b)).sum(axis=0)
        return BATCHES * BATCH

    return job


def line(what: str, rate: float, other: str, other_rate: float, target: float) -> None:
    ratio = report.against(rate / other_rate, target)
    report.row(what, f"{rate:,.0f}", f"{other}, {other_rate:,.0f}", ratio)


def mmd(columns: int, with_peers: bool) -> None:
    monitor = settled("mmd", columns)
    rows = RNG.normal(size=(4000, columns))
    with ExitStack() as stack:
        theirs = stack.enter_context(peers.jobs(rows[:1000], rows[1000:])) if with_peers else {}
        rate = rates(
            batches=updates(monitor, columns),
            bare=bare(columns),
            rows=updates(monitor.copy(), columns, 1, 3000),
            watch=updates(settled("mmd", columns, mode="watch"), columns),
            **theirs,
        )
    name = f"`mmd`, {columns} column{'s' * (columns > 1)}"
    line(name, rate["batches"], "Bare NumPy loop", rate["bare"], 0.6)
    line(f"{name}, watch mode", rate["watch"], "Experiment mode", rate["batches"], 0.5)
    if theirs:
        best = max(theirs, key=rate.__getitem__)
        line(name, rate["batches"], best, rate[best], 100 if columns == 64 else 200)
        line(f"{name}, one row a call", rate["rows"], best, rate[best], 15)


def others() -> None:
    jobs = {"mmd": updates(settled("mmd", 1), 1)}
    widths = {"variance": 1, "gmd": 1, "spatial_kendall": 2}
    for name, columns in widths.items():
        jobs[name] = updates(settled(name, columns), columns)
        jobs[f"{name} watch"] = updates(settled(name, columns, mode="watch"), columns)
    rate = rates(**jobs)
    for name in widths:
        line(f"`{name}`, two arms", rate[name], "`mmd`, 1 column", rate["mmd"], 0.5)
        line(f"`{name}`, watch mode", rate[f"{name} watch"], "Experiment mode", rate[name], 0.5)


def in_own_units() -> None:
    checks: dict[str, dict[str, Any]] = {
        "mmd": {},
        "mean": {},
        "quantile": {"q": 0.99},
        "superiority": {},
    }
    jobs = {name: updates(settled(name, 1, **settings), 1) for name, settings in checks.items()}
    rate = rates(**jobs)
    for name, target in (("mean", 1), ("quantile", 1), ("superiority", 0.5)):
        line(f"`{name}`, two arms", rate[name], "`mmd`, 1 column", rate["mmd"], target)


def young(statistic: str, **settings: Any) -> Job:
    """A new monitor each round, as a gate's always is."""
    return lambda: updates(Monitor(statistic, **settings), 1, batches=10)()


def first_rows() -> None:
    rate = rates(mmd=young("mmd"), mean=young("mean"), quantile=young("quantile", q=0.99))
    report.heading("Pairs a second over a monitor's first 10,000", "What", "Rate")
    for name, value in rate.items():
        report.row(f"`{name}`", f"{value:,.0f}")


def footprint(data: bytes) -> int:
    """The most memory that a loaded monitor needs while it works."""
    rows = RNG.normal(size=(200, 2, BATCH))
    tracemalloc.start()
    monitor = Monitor.from_bytes(data)
    for x, y in rows:
        monitor.update(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ageing(rows: int) -> None:
    title = f"`mmd` after {rows:,} pairs, against after {SETTLED:,}"
    report.heading(title, "Mode", "Time a row", "At most", "Memory", "Ratio", "At most")
    # Watch mode may grow as the logarithm of n.
    for mode, most in (("experiment", 1.1), ("watch", math.log(rows) / math.log(SETTLED))):
        young = settled("mmd", 1, mode=mode)
        grow(old := young.copy(), 1, rows)
        while len(old.history()) < MAX_POINTS - 5:  # It is largest just before it is thinned.
            grow(old, 1, old.n + 1)
        small, large = (footprint(monitor.to_bytes()) for monitor in (young, old))
        rate = rates(young=updates(young, 1), old=updates(old, 1))
        slower = report.at_most(rate["young"] / rate["old"], most)
        report.row(mode, slower, f"{large / 1e6:.2f} MB", report.at_most(large / small, most))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--rows", type=int, default=100_000_000, help="the old monitor's age")
    args = parser.parse_args()
    print(report.machine())
    with threadpool_limits(1):
        report.heading("Pairs a second", "What", "Rate", "Against", "Ratio", "Target")
        for work in (
            *(partial(mmd, d, not args.no_peers) for d in (1, 8, 64)),
            others,
            in_own_units,
            first_rows,
        ):
            work()
        ageing(args.rows)


if __name__ == "__main__":
    main()
