"""Serial dependence: choosing a block length during warm-up, and naming what is left after it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pairwatch.reading import Doubt
from pairwatch.rows.arrays import Floats
from pairwatch.settings import MAX_BLOCK

MIN_BLOCKS = 50
ALLOWANCE = 1.15
"""Neighbouring blocks still touch, so the variance of blocks is taken this much larger."""
EVIDENCE = 3.3
"""A z-score that independent rows pass about once in 2,000 tries."""
STEP_SHARE = 0.15
"""A step that explains less of the variance than this may as well be slow dependence."""


def block_length(terms: Floats) -> int:
    """Choose a block: five times the lag at which autocorrelation fades, or 1 if there is none."""
    if len(terms) < 32:
        return 1
    terms = terms - terms.mean(axis=0, dtype=np.float64)
    sizes = np.sqrt(np.vecdot(terms, terms))
    if not sizes.max() > 0:
        return 1
    # A few outliers must not hide the dependence of the rest.
    typical = max(float(np.quantile(sizes, 0.9)), 1e-9 * sizes.max())
    terms /= np.maximum(sizes, typical)[:, None]
    terms -= terms.mean(axis=0)

    def z_score(lags: range) -> float:
        products = np.concatenate([np.vecdot(terms[lag:], terms[:-lag]) for lag in lags])
        return float(products.sum() / max(np.linalg.norm(products), 1e-300))

    if max(z_score(range(1, end + 1)) for end in (1, 4, 16)) < EVIDENCE:
        return 1
    lag = 2
    # Of long lags a few dozen tell as much as all, which would take seconds.
    while lag < len(terms) // 4 and z_score(range(lag, lag + lag // 2 + 1, lag // 101 * 4 + 1)) > 2:
        lag += lag // 8 + 1
    return 5 * lag


def block_length_beside_step(terms: Floats) -> int:
    """`block_length`, without one large step, such as an arm that dies; 0 if that was all."""
    if (length := block_length(terms)) == 1:
        return 1
    centred, count = terms - terms.mean(axis=0, dtype=np.float64), len(terms)
    sums, before = centred.cumsum(axis=0)[:-1], np.arange(1, count)
    explained = np.vecdot(sums, sums) * count / (before * (count - before))
    if explained.max() < STEP_SHARE * np.vdot(centred, centred):
        return length
    parts = np.split(centred, [int(explained.argmax()) + 1])
    rest = block_length(np.concatenate([part - part.mean(axis=0) for part in parts]))
    return 0 if rest == 1 else length


@dataclass(frozen=True)
class DependenceCheck:
    """Two signs of dependence among `count` observations: a quick one and a slow one."""

    count: int
    sum_sq: float
    """Their summed squared deviations; 0 if nothing varies but for rounding."""
    sq_diffs: float
    """The summed squared differences between neighbours."""
    half_contrasts: float
    """The contrast between the halves of each chunk, as `halves` weights it."""
    expected_contrasts: float
    squared_sizes: float
    """The sum of the chunks' squared lengths, which tells how noisy `half_contrasts` is."""

    @property
    def correlation(self) -> float | None:
        """The correlation of neighbours, from von Neumann's ratio."""
        if not self.sum_sq > 0:
            return None
        return min(max(1 - self.sq_diffs / (2 * self.sum_sq), -1.0), 1.0)

    def doubts(self, block: int, wanted: int) -> tuple[Doubt, ...]:
        """What to tell the user, if blocks of this length leave the observations dependent."""
        if (correlation := self.correlation) is None:
            return ()
        # Rows that needed blocks are known to be dependent, so less evidence will do for them.
        tolerated, evidence = (0.06, EVIDENCE) if block == 1 else (0.12, 2.4)
        noise = math.sqrt(2 * self.squared_sizes) / self.count
        advice = max(4 * block, 10)
        if (
            self.half_contrasts
            > self.expected_contrasts * (1.4 + 2 * EVIDENCE * noise * (1 + noise))
            > 0
        ):
            ratio = self.half_contrasts / self.expected_contrasts
            found = f"The data wanders {ratio:.1f} times as much as independent rows would"
            advice = max(advice, int(min(10 * ratio * block, 1000)))
        elif correlation > tolerated + evidence / math.sqrt(self.count):
            found = f"Neighbouring observations are correlated ({correlation:.2f})"
        elif wanted > 2 * block and correlation > tolerated - 1 / math.sqrt(self.count):
            found = f"The warm-up called for blocks of {wanted} rows or more"
        else:
            return ()
        advice = min(max(advice, wanted), MAX_BLOCK)
        finding = f"{found}, so false alarms are likelier than alpha and the interval is too narrow"
        remedy = (
            f"Unless a real change explains it, set block to {advice} or more, "
            "take out the trend or season, or sample less often"
        )
        return (Doubt("dependence", finding, remedy),)


@lru_cache(maxsize=256)
def halves(count: int) -> Floats:
    """Two rows of weights: the mean, and a contrast whose square is about `count` variances."""
    weights = np.zeros((2, count))
    weights[0] = 1 / count
    weights[1, : count // 2], weights[1, count - count // 2 :] = 1, -1
    return weights
