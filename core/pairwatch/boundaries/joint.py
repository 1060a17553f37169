"""One level for a whole spectrum, in place of a share of alpha for each eigenvalue.

In log time, `Q = sum lambda (W(t)^2 / t - 1)` is a stationary diffusion with drift `-Q`, whatever
the spectrum, so it crosses a high level `b` at a rate close to `b` times its density there. The
joint level is the one that `Q` crosses as often as one eigenvalue crosses the Gaussian boundary.
This is an approximation that simulation confirms, and no proved bound.
"""

from bisect import bisect

import numpy as np

from pairwatch.rows.arrays import Floats

GRID = 1 / (1 + np.exp(-np.linspace(-4, 7.5, 93)))
"""Values of `2 u lambda` for the largest eigenvalue. They reach an alpha below 1e-290."""
LEAST_TOP = 0.05
"""A spectrum that is all but negative is given a positive eigenvalue this large, relatively."""


def _rates(values: Floats) -> tuple[Floats, Floats]:
    """Rising levels past the peak of the rate, and minus the log of the rate at each.

    The density is the saddlepoint's, from the cumulant generating function `K(u)`.
    """
    u = GRID / (2 * values.max())
    shrunk = 1 - 2 * u[:, None] * values
    tilted = values / shrunk
    level = tilted.sum(axis=1) - values.sum()
    cumulant = -np.log(shrunk).sum(axis=1) / 2 - u * values.sum()
    curvature = 2 * np.vecdot(tilted, tilted)
    surprise = u * level - cumulant + np.log(2 * np.pi * curvature) / 2 - np.log(level)
    rising = np.flatnonzero(np.diff(surprise) <= 0).max(initial=-1) + 1
    return level[rising:], surprise[rising:]


_SINGLE_LEVEL, _SINGLE_SURPRISE = _rates(np.ones(1))


class JointLevel:
    """A table from the level of one eigenvalue to the level of a spectrum, at equal rates."""

    def __init__(self, values: Floats) -> None:
        least = LEAST_TOP * float(np.abs(values).max())
        level, surprise = _rates(values if values.max() >= least else np.append(values, least))
        shared = (surprise >= _SINGLE_SURPRISE[0]) & (surprise <= _SINGLE_SURPRISE[-1])
        single = np.interp(surprise[shared], _SINGLE_SURPRISE, _SINGLE_LEVEL)
        # Low levels have no such rate. They serve only p-values above a half, and join at the mean.
        self._single: list[float] = [0.0, *single.tolist()]
        self._level: list[float] = [0.0, *level[shared].tolist()]

    def __call__(self, single: float) -> float:
        """The level that is crossed as often as `Z^2 - 1` crosses `single`."""
        known, level = self._single, self._level
        at = bisect(known, single, 1, len(known) - 1)
        slope = (level[at] - level[at - 1]) / (known[at] - known[at - 1])
        return level[at] + slope * (single - known[at])
