"""Bursts of y with few values of x between them, as in a storm of retries.

The arms are compared where both have values, so such a burst weighs little or nothing. That is
harmless unless its values differ from the rest, which is checked here against y's recent level.
"""

import math

import numpy as np

from pairwatch.reading import Doubt
from pairwatch.rows.arrays import Floats

LEVEL_VALUES = 200
"""About how many of y's latest compared values make its level."""
WEIGHT_ROWS = 10_000
"""After about this many rows, a new share of traffic is no burst any more."""


def burst_sums(
    rows: int, count: float, total: float, weight: float, carry: Floats | None
) -> tuple[Floats, Floats]:
    """Of y's values in a chunk, if they are a burst: their count, and their excess over its level.

    They have this `total` score and each this `weight`. The second result is the next `carry`: the
    usual weight, the level, and how many values are behind that.
    """
    usual, level, seen = (weight, 0.0, 0.0) if carry is None else carry.tolist()
    burst = seen > 0 and weight < usual / 2
    sums = np.array((count, total - count * level) if burst else (0.0, 0.0))
    if count and weight and not burst:
        seen = min(seen, LEVEL_VALUES) + count
        level += (total - count * level) / seen
    usual += (weight - usual) * (min(rows / WEIGHT_ROWS, 0.4) if usual else 1)
    return sums, np.array((usual, level, seen))


def burst_doubts(
    sums: Floats, y_count: float, deviation: float, error: float, event: float
) -> tuple[Doubt, ...]:
    """A warning if bursts clearly differ, and would move y's mean score by twice its `error`.

    `deviation` is that of one score, and `event` the size of one too rare to show in it.
    """
    count, excess = sums.tolist()
    noise = deviation * math.sqrt(max(count, 0) * (1 + count / LEVEL_VALUES))
    if count < 1 or abs(excess) <= max(4 * noise + 3 * event, 2 * error * y_count):
        return ()
    finding = (
        f"{count:,.0f} records of the second arm came in bursts, with too few of the first to "
        "compare them with, and they differ from its other records"
    )
    return (Doubt("burst", finding, "Look for retries or a stall; reset to judge without them"),)
