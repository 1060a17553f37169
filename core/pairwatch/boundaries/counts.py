"""E-values for counts of events, which hold in finite samples. Each is given as its logarithm."""

import math

import numpy as np
from scipy.special import entr

from pairwatch.rows.arrays import Floats

RHO = 0.5
"""It suits a few dozen events, and costs only `log(V) / 2` when there are many."""


def paired(total: Floats, squares: Floats, wider: float) -> Floats:
    """De la Peña's mixture in one dimension, from the sums of symmetric terms and their squares.

    It is `(1 + rho V)^(-1/2) exp(rho S^2 / (2 (1 + rho V)))`, with the exponent over `wider`.
    """
    grown = 1 + RHO * squares
    logs: Floats = total * total * (RHO / (2 * wider)) / grown - 0.5 * np.log(grown)
    return logs


def paired_mean(total: Floats, squares: Floats, wider: float) -> float:
    """`log_mean` of `paired`. It is taken at every look, and for a few terms NumPy is too slow."""
    if len(total) > 24:
        return log_mean(paired(total, squares, wider))
    mean, gain = 0.0, RHO / (2 * wider)
    for s, v in zip(total.tolist(), squares.tolist(), strict=True):
        grown = 1 + RHO * v
        if (exponent := gain * s * s / grown) > 700:
            return log_mean(paired(total, squares, wider))
        mean += math.exp(exponent) / math.sqrt(grown)
    return math.log(mean / len(total))


def unpaired(x: Floats, x_rows: float, y: Floats, y_rows: float) -> Floats:
    """Against equal chances in two independent samples, which show these counts.

    It is each sample's likelihood, mixed over Jeffreys' prior, against the greatest likelihood of
    one chance for both. The mixture is at least the greatest likelihood over `2 sqrt(rows)`.
    """
    rows = np.array([x_rows, y_rows, x_rows + y_rows])
    shares = np.minimum(np.array((x, y, x + y)) / rows[:, None], 1)
    logs: Floats = (rows * (-1, -1, 1)).dot(entr(shares) + entr(1 - shares))
    return logs - math.log(16 * max(x_rows, 1) * max(y_rows, 1)) / 2


def log_mean(logs: Floats) -> float:
    """The mean of e-values, which is one too, however they depend on each other."""
    top = logs.item(logs.argmax())
    return top + math.log(float(np.add.reduce(np.exp(logs - top))) / len(logs))
