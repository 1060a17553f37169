"""Seeded streams, and the arithmetic of simulation tolerances."""

import csv
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from itertools import accumulate, count
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import signal, stats

from pairwatch import Monitor
from pairwatch.boundaries import counts, gaussian, martingale, sage
from pairwatch.shards.merger import ShardMerger
from pairwatch.shards.shard import Calibration, Shard
from pairwatch.statistics.ustatistic import bands

DATA = Path(__file__).parent / "data"


def at_most(runs, rate):
    """The count that a true `rate` passes in fewer than one test in a thousand."""
    return stats.binom.ppf(0.999, runs, rate)


def runs_to_detect(rate, alpha):
    """The fewest runs in which a true `rate` passes `at_most(runs, alpha)` nine times in ten."""
    return next(n for n in count(1) if stats.binom.sf(at_most(n, alpha), n, rate) >= 0.9)


def assert_keeps_alpha(errs, *, detects, key, alpha=0.05, narrow=0.5):
    """Check an error rate, and that the check fails on boundaries `narrow` times as wide.

    `errs(rng)` makes one run and says whether it erred. A true rate of `alpha` fails one time in a
    thousand, and a true rate of `detects` nine times in ten.
    """
    runs = runs_to_detect(detects, alpha)
    limit = at_most(runs, alpha)
    errors = sum(errs(rng) for rng in generators(runs, key))
    assert errors <= limit, f"{errors} of {runs} runs erred"
    with narrowed(narrow):
        so_far = accumulate(int(errs(rng)) for rng in generators(runs, key))
        assert any(errors > limit for errors in so_far), "too narrow a boundary passes as well"


@contextmanager
def narrowed(factor):
    """Every boundary at `factor` times its width, in standard errors."""

    def scaled(owner, name, by):
        true = getattr(owner, name)
        return mock.patch.object(owner, name, lambda *args: by * true(*args))

    def reach(ball, *args):  # Its allowance for rare events is no multiple of a boundary.
        unseen = true_reach(ball, args[0], 0.0, args[2])
        radius = true_reach(ball, *args)
        return factor * radius if radius == unseen else radius

    paired_mean, true_reach = counts.paired_mean, bands.Ball._reach
    with (
        scaled(gaussian, "gamma_gm", factor),
        scaled(gaussian, "gamma_lil", factor),
        mock.patch.object(counts, "paired_mean", lambda s, v, w: paired_mean(s / factor, v, w)),
        scaled(bands, "ndtri", factor),
        mock.patch.object(bands.Ball, "_reach", reach),
        scaled(sage.Chernoff, "quantile", factor**2),
        mock.patch.object(martingale, "LOG_WEIGHTS", martingale.LOG_WEIGHTS + 4 * (1 - factor**2)),
    ):
        yield


def generators(runs, *key):
    return (np.random.default_rng([run, *key]) for run in range(runs))


def fed(statistic, *arms, **settings):
    monitor = Monitor(statistic, **settings)
    monitor.update(*arms)
    return monitor


def crosses(statistic, *arms, **settings):
    return fed(statistic, *arms, **settings).crossings > 0


def stop(statistic, *arms, step=250, **settings):
    """The row of the first crossing, or infinity."""
    monitor = Monitor(statistic, **settings)
    for at in range(0, len(arms[0]), step):
        monitor.update(*(arm[at : at + step] for arm in arms))
        if monitor.crossings:
            return monitor.events()[0].reading.n
    return np.inf


def ever_misses(monitor, value):
    return any(not point.low <= value <= point.high for point in monitor.history())


def ar1(rng, n, phi=0.8):
    """Stationary, with variance 1."""
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=n + 200))[200:]


def coin_swapped(rng, x, y):
    """A true null from real pairs: a coin decides which is which."""
    heads = rng.random(len(x)) < 0.5
    return np.where(heads, x, y), np.where(heads, y, x)


@cache
def table(name):
    with (DATA / f"{name}.csv").open() as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).T, strict=True))


def flight_delays():
    """Neighbouring departures, as two arms."""
    text = files("pairwatch_agent.demo").joinpath("flights.csv").read_text()
    delays = np.array([row["dep_delay"] for row in csv.DictReader(text.splitlines())], float)
    return delays[: len(delays) // 2 * 2].reshape(-1, 2).T


def latencies(rng, n):
    return rng.lognormal(4.6, 0.5, n)


def more_errors(rng, n):
    return [np.column_stack((latencies(rng, n), rng.random(n) < p)) for p in (0.001, 0.02)]


def timeouts(rng, n, share=0.01):
    return latencies(rng, n), np.where(rng.random(n) < share, 30_000, latencies(rng, n))


def slow_tail(rng, n):
    x, y = latencies(rng, (2, n))
    return x, np.where(y > 278, 2 * y, y)


def one_wider(rng, n):
    x, y = rng.normal(size=(2, n, 64))
    y[:, 17] *= 1.5
    return x, y


TAILS = {
    "Beside a latency, errors go from 0.1% to 2%": (more_errors, 1),
    "1% of requests time out": (timeouts, 0),
    "The slowest 2% take twice as long": (slow_tail, 0),
    "One of 64 columns is 1.5 times as spread": (one_wider, 17),
}
"""Changes to a few rows or to one column: how to draw n pairs, and the column that moved."""


class Cluster:
    """Shards and a merger that go through bytes at every step, as they do between processes."""

    def __init__(self, empty, partitions, first=None):
        self.empty, self.merger, self.calibration = empty, ShardMerger(first or empty), None
        self.shards = {number: Shard(empty) for number in range(partitions)}

    def update(self, *arms):
        for number, shard in self.shards.items():
            if self.calibration:
                shard.adopt(self.calibration)
            shard.update(*(arm[number :: len(self.shards)] for arm in arms))
            self.shards[number] = Shard.from_bytes(self.empty, shard.to_bytes(), self.calibration)
        if self.calibration is None and (proposal := self.merger.calibrate(self.shards)):
            self.calibration = Calibration(self.empty, proposal)
        self.merger.merge(self.shards, self.calibration)
        self.merger = ShardMerger.from_bytes(self.empty, self.merger.to_bytes())
        return self.merger.monitor.reading()
