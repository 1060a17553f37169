"""Any kernel in fixed work for each row."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats
from pairwatch.statistics.estimators.linear import LinearFit
from pairwatch.statistics.estimators.pair_kernel import PairKernel
from pairwatch.summaries.moments import Moments, pooled_mean
from pairwatch.summaries.summary import GOLDEN
from pairwatch.value import stored

PARTNERS = 32
CELLS_AT_ONCE = 2**15
WEIGHTS = np.array([0.5, 0.5, 0.0])


@stored("Lagged", "keeps_x", kernel="pairing")
@dataclass(frozen=True)
class IncompleteU:
    """An incomplete U-statistic, which pairs each row with a fixed number of earlier ones.

    Each row gives two terms: the kernel's mean over one half of its partners, and the other.
    The halves share only the row itself, so their covariance is the paper's `sigma^2`, and their
    difference measures what leaving out pairs adds. The result holds in either regime.
    """

    kernel: PairKernel
    resolution: float
    keeps_x: bool = False
    """Whether a third term holds the kernel of x alone, of two arms."""

    @classmethod
    def fit(cls, kernel: PairKernel, rows: Floats) -> "IncompleteU":
        if not kernel.split:
            return cls(kernel, 0.0)
        one_arm = PairKernel(kernel.kernel, 0, kernel.custom, kernel.flat)
        x = rows[:, None, : kernel.split]
        return cls(kernel, 1e-11 * float(np.abs(one_arm(x[1:], x[:-1])).mean()), True)

    def influence(self, rows: Floats) -> Floats:
        """Each row's first-order effect on the estimate, up to a constant."""
        partners = rows[:: len(rows) // PARTNERS + 1]
        values = np.hstack(
            [self.kernel(rows[:, None], p[None, None], lenient=True) for p in partners]
        )
        means: Floats = np.nan_to_num(values, posinf=0, neginf=0).mean(axis=1, keepdims=True)
        return means

    def summarise(self, rows: Floats, carry: Floats | None, block: int) -> tuple[Moments, Floats]:
        """Sum these rows. `carry` holds the latest rows before them, by column."""
        lags, count = _lags(block), len(rows)
        pool = rows.T.copy() if carry is None else np.concatenate((carry, rows.T), axis=1)
        size, reach = pool.shape[1], int(lags[-1])
        past = pool
        if size - count < reach:  # The first rows find their partners by wrapping around.
            lags = (lags - 1) % max(size - 1, 1) + 1
            past = np.concatenate((pool, pool), axis=1)
        by_column, by_row = past.strides
        starts = past.shape[1] - count + 1
        shifted = as_strided(past, (len(past), starts, count), (by_column, by_row, by_row))
        own = shifted[:, -1:].transpose(1, 2, 0)
        half = PARTNERS // 2
        step = min(max(CELLS_AT_ONCE // rows.size, 1), half)
        terms = np.zeros((2 + self.keeps_x, count))
        for term, some in zip(terms, (lags[0::2], lags[1::2]), strict=False):
            for at in range(0, half, step):
                partners = shifted[:, starts - 1 - some[at : at + step]].transpose(1, 2, 0)
                values, x = self.kernel.with_x(own, partners)
                term += values.sum(axis=0)
                if self.keeps_x and x is not None:
                    terms[2] += x.sum() / (2 * count)
        return Moments.of(terms.T / half, block), pool[:, -reach:].copy()

    def estimate(self, *stretches: Moments) -> float:
        """The estimate for the sum of these stretches, from their means alone."""
        return float(pooled_mean(stretches)[1][:2].dot(WEIGHTS[:2]))

    def of_x(self, summary: Moments) -> float | None:
        """The statistic of x alone, of two arms."""
        return summary.row_mean.item(2) if self.keeps_x else None

    def read(self, summary: Moments) -> LinearFit:
        (first, shared), (_, second) = (summary.scatter[:2, :2] / max(summary.count, 1)).tolist()
        variance = 4 * max(shared, 0.0) + max(first + second - 2 * shared, 0.0) / 4
        estimate = self.estimate(summary)
        resolution = max(self.resolution, 1e-13 * abs(estimate))
        return LinearFit(
            estimate, variance, summary.count, resolution, WEIGHTS[: len(summary.mean)]
        )


@lru_cache(maxsize=64)
def _lags(block: int) -> NDArray[np.intp]:
    """One lag in each of 32 earlier blocks, past the dependence and out of step with seasons."""
    steps = np.arange(PARTNERS)
    lags: NDArray[np.intp] = (block * (steps + 2 + steps * GOLDEN % 1)).astype(np.intp)
    return lags
