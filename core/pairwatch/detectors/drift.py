"""Slow drift: dependence over stretches far longer than a chunk, which no block absorbs."""

import math
from functools import lru_cache

import numpy as np

from pairwatch.reading import Doubt
from pairwatch.rows.arrays import Floats
from pairwatch.summaries.summary import GOLDEN
from pairwatch.value import stored, value

STRETCHES = 32
DIMENSIONS = 16
LIMITS = {32: 2.0, 16: 2.2, 8: 3.6}
"""By the number of stretches: a ratio that independent numbers pass once in a thousand looks."""


@stored("Drift")
@value
class Drift:
    """Compares successive means of long stretches with those of successive chunks.

    That ratio is the Allan variance over what independent rows would give. Unlike a variance about
    the overall mean, it is not fooled by a real step, which touches only two differences.
    """

    stretches: Floats | None = None
    """A row for each: its weight, and then its weighted sum of the chunks' vectors."""
    weights: tuple[float, ...] = ()
    vectors: tuple[Floats, ...] = ()
    """Of the latest chunks, which are in no stretch yet."""
    noise: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Weighted sums over the `_jumps` between chunks: of 1, of each, and of its square."""

    def after(self, weight: float, vector: Floats) -> "Drift":
        """With one more chunk, whose mean is `vector`."""
        if len(vector) > DIMENSIONS:
            vector = vector.dot(_projection(len(vector)))
        weights, vectors = (*self.weights, weight), (*self.vectors, vector)
        grown = Drift(self.stretches, weights, vectors, self.noise)
        return grown._merged() if len(weights) >= STRETCHES else grown

    def doubts(self, steps: int, rows: int, allowed: float) -> tuple[Doubt, ...]:
        """A warning if the run drifts, apart from this many real steps and an `allowed` ratio."""
        whole = self._merged() if len(self.weights) > 1 else self
        weight, total, squares = whole.noise
        if whole.stretches is None or not total > 0:
            return ()
        # Jumps in more dimensions vary less, as a chi-square does, and need less room.
        room = math.sqrt(min(max((squares / total * (weight / total) - 1) / 2, 0.15), 1))
        for count, limit in LIMITS.items():
            jumps = np.sort(_jumps(_regrouped(whole.stretches, count)))[: -2 * steps]
            if len(jumps) < count // 2:
                continue
            if (ratio := jumps.mean() * weight / total) > (1 + (limit - 1) * room) * allowed:
                finding = (
                    f"Over stretches of {rows // count:,} rows the data drifts {ratio:.1f} times "
                    "as much as independent rows would, so false alarms are likelier than alpha"
                )
                advice = (
                    "Unless a gradual real change explains it, set limits wider than the drift, "
                    "or assign the arms at random within each host and hour"
                )
                return (Doubt("drift", finding, advice),)
        return ()

    def _merged(self) -> "Drift":
        chunks = np.column_stack((np.ones(len(self.weights)), self.vectors))
        chunks *= np.array(self.weights)[:, None]
        # Long chunks count for more, as they will in the stretches.
        weights = chunks[1:, 0] + chunks[:-1, 0]
        powers = np.minimum(_jumps(chunks), 1e140) ** np.arange(3)[:, None]
        noise = tuple((self.noise + powers @ weights).tolist())
        every = chunks if self.stretches is None else np.vstack((self.stretches, chunks))
        return Drift(_regrouped(every, 2 * STRETCHES), (), (), noise)


def _jumps(stretches: Floats) -> Floats:
    """Squared differences of successive means, each scaled to the variance of one row."""
    weights = stretches[:, 0]
    means = stretches[:, 1:] / weights[:, None]
    gaps = means[1:] - means[:-1]
    rounding = 1e-24 * np.vecdot(means[1:], means[1:])
    jumps: Floats = np.maximum(np.vecdot(gaps, gaps), rounding) / (
        1 / weights[1:] + 1 / weights[:-1]
    )
    return jumps


def _regrouped(stretches: Floats, count: int) -> Floats:
    """At most `count` stretches of about equal weight."""
    ends = stretches[:, 0].cumsum()
    groups = ((ends - stretches[:, 0] / 2) * (count / ends[-1])).astype(np.intp)
    return np.add.reduceat(stretches, np.flatnonzero(np.diff(groups, prepend=-1)))


@lru_cache(maxsize=8)
def _projection(size: int) -> Floats:
    """Signs without a pattern, which keep squared lengths about in proportion."""
    places = np.arange(size * DIMENSIONS).reshape(size, DIMENSIONS)
    return np.where(places**2 * GOLDEN % 1 < 0.5, 1.0, -1.0)
