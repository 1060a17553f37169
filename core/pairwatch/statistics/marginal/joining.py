"""One interval for a difference or a ratio, from the errors of two arms.

This is Zou and Donner's method of variance estimates recovery (MOVER). For a ratio with symmetric
errors it is Fieller's interval.
"""

import math
from typing import NamedTuple


class Arm(NamedTuple):
    """An arm's figure, and how far its own interval reaches on each side."""

    value: float
    below: float
    above: float

    def negated(self) -> "Arm":
        return Arm(-self.value, self.above, self.below)


def joined(x: Arm, y: Arm, correlation: float, relative: bool) -> tuple[float, float]:
    """The interval of `y - x`, or of `y / x - 1`. A correlation of -1 adds the errors in full."""
    if not relative:
        low = y.value - x.value - _sum(y.below, x.above, correlation)
        return low, y.value - x.value + _sum(y.above, x.below, correlation)
    if x.value < 0:
        x, y = x.negated(), y.negated()
    if x.below > x.value:
        return -math.inf, math.inf
    return _least_ratio(x, y, correlation) - 1, -_least_ratio(x, y.negated(), -correlation) - 1


def _sum(a: float, b: float, correlation: float) -> float:
    return math.sqrt((a - b) ** 2 + 2 * (1 - correlation) * a * b)


def _least_ratio(x: Arm, y: Arm, correlation: float) -> float:
    """The least `ratio` at which the interval of `y - ratio * x` holds 0, for a positive x."""
    # The errors of a reference and of the stream add up, whatever the sign of the ratio.
    if abs(correlation) == 1:
        correlation = -1 if y.value >= y.below else 1
    reach = x.above if y.value >= y.below else x.below
    square = x.value**2 - reach**2
    cross = x.value * y.value - correlation * reach * y.below
    constant = y.value**2 - y.below**2
    root = math.sqrt(max(cross**2 - square * constant, 0.0))
    if cross > 0 or (y.value >= y.below and cross + root > 0):
        return constant / (cross + root)
    return (cross - root) / square if square > 0 else -math.inf if y.value < y.below else 0.0
