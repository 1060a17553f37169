"""What the shares of the buckets say of the units behind them. Shares have a row for each arm."""

from collections.abc import Sequence

import numpy as np

from pairwatch.reading import Doubt
from pairwatch.rows.arrays import Floats
from pairwatch.rows.units import BUCKETS

FEWEST_DEGREES = 10


def bucket_freedom(shares: Floats) -> float:
    """The degrees of freedom of a variance over buckets."""
    squares = np.square(shares).sum(axis=0)
    return max(float(squares.sum() ** 2 / max(squares @ squares, 1e-300)) - 1, 0.5)


def unit_size(shares: Floats, rows: Sequence[float]) -> float:
    """The rows of the unit that a typical row belongs to, given the rows of each arm."""
    # Over random buckets, squared shares sum to 1 / BUCKETS more than they do over the units.
    sizes = (np.square(shares).sum(axis=1) - 1 / BUCKETS) * rows
    return max(float(sizes.max()), 1.0)


def unit_doubts(shares: Floats) -> tuple[Doubt, ...]:
    """A warning if so few units hold the traffic that the band must be very wide."""
    if bucket_freedom(shares) >= FEWEST_DEGREES:
        return ()
    finding = (
        f"A few units hold much of the traffic (the largest about {shares.max():.0%} of its arm), "
        "so only a large difference can be found"
    )
    return (Doubt("units", finding, "Set filter to leave out the heaviest, or name a finer unit"),)
