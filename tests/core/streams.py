"""Seeded streams, and the arithmetic of simulation tolerances."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal, stats

from pairwatch import Monitor

DATA = Path(__file__).parent / "data"


def at_most(runs, rate):
    """The count that a true `rate` passes in fewer than one test in a thousand."""
    return stats.binom.ppf(0.999, runs, rate)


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
