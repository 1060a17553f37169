"""Streams in which each user sends many records."""

import math

import numpy as np

from pairwatch import Monitor


def users(rng, count, rows, shift=0.0, power=0.0):
    """Both arms' values and users. A user's own level is half of the variance."""
    weights = np.arange(1.0, count + 1) ** -power
    ids = rng.choice(count, (2, rows), p=weights / weights.sum())
    ids[1] += count
    values = (rng.normal(size=2 * count)[ids] + rng.normal(size=ids.shape)) / math.sqrt(2)
    return (values[0], values[1] + shift), {"x_units": ids[0], "y_units": ids[1]}


def by_user(statistic, arms, units, **settings):
    monitor = Monitor(statistic, **settings)
    monitor.update(*arms, **units)
    return monitor
