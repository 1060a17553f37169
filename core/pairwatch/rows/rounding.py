"""Telling a real spread from rounding, as between 0.1 and the same number in single precision."""

import numpy as np

from pairwatch.rows.arrays import Floats

SINGLE = 2.0**-23
"""The most that single precision changes a number by, as a share of it."""


def real_gaps(values: Floats, centre: float) -> Floats:
    """The distances of these values from `centre`, without those that are 0 but for rounding.

    Many distinct values close to it, or whole ones, are a narrow spread and not rounding.
    """
    gaps = np.abs(values - centre)
    near = np.unique(values[gaps <= SINGLE * abs(centre)])
    rounded = len(near) <= 4 and not np.all(near == np.rint(near))
    real: Floats = gaps[gaps > max((SINGLE if rounded else 1e-15) * abs(centre), 1e-50)]
    return real
