"""Arms that come in no pairs. Each value is a row of its own, with NaN for the other arm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats

Mask = NDArray[np.bool_]


class ArmLabels:
    """Given to `update` in place of y, it says which arm each value of x belongs to.

    The values then keep their order in time, which two separate arms cannot show.
    """

    def __init__(self, is_y: Mask) -> None:
        self.is_y = is_y

    def __getitem__(self, some: Any) -> "ArmLabels":
        return ArmLabels(self.is_y[some])

    def split(self, values: Any) -> tuple[Any, Any]:
        """Those of x and those of y."""
        array = np.asarray(values)
        return array[~self.is_y], array[self.is_y]


def evenly(x_count: int, y_count: int) -> Mask:
    """An order for two arms that cover the same stretch of time: true where y comes next.

    >>> evenly(4, 2).astype(int)
    array([0, 1, 0, 0, 1, 0])
    """
    count = x_count + y_count
    is_y = np.zeros(count, bool)
    is_y[(2 * np.arange(y_count) + 1) * count // max(2 * y_count, 1)] = True
    return is_y


def interleaved(x: Floats, y: Floats, is_y: Mask) -> Floats:
    """Rows `[x, y]` in this order, from one column of each arm."""
    rows = np.full((2, len(is_y)), np.nan)
    rows[0, ~is_y], rows[1, is_y] = x[:, 0], y[:, 0]
    return rows.T


def scarcer_arm(rows: Floats) -> int:
    """How many values the arm with fewer has, in rows that begin `[x, y]`."""
    return len(rows) - int(np.isnan(rows[:, :2]).sum(axis=0).max(initial=0))
