"""Serial dependence: choosing a block length during warm-up, and naming what is left after it."""

import math

import numpy as np

from pairwatch.arrays import Floats

MIN_BLOCKS = 50
ALLOWANCE = 1.15
"""Neighbouring blocks still touch, so the variance of blocks is taken this much larger."""
EVIDENCE = 3.3
"""A z-score that independent rows pass about once in 2,000 tries."""


def block_length(terms: Floats) -> int:
    """Five times the lag at which the terms' autocorrelation fades; 1 if it is not significant."""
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
    while lag < len(terms) // 4 and z_score(range(lag, lag + lag // 2 + 1)) > 2:
        lag += lag // 8 + 1
    return 5 * lag


def autocorrelation(steps: float, spread: float) -> float | None:
    """The correlation of neighbours, from von Neumann's ratio; `None` if nothing varies."""
    return min(max(1 - steps / (2 * spread), -1.0), 1.0) if spread > 0 else None


def warning(correlation: float | None, count: int, block: int, wanted: int) -> str | None:
    """What to tell the user, if blocks of this length leave the observations dependent."""
    tolerated = 0.06 if block == 1 else 0.15
    if correlation is not None and correlation > tolerated + EVIDENCE / math.sqrt(count):
        found = f"Neighbouring observations are correlated ({correlation:.2f})"
    elif wanted > block and (correlation is None or correlation > tolerated - 2 / math.sqrt(count)):
        found = f"The warm-up called for blocks of {wanted} rows or more"
    else:
        return None
    return (
        f"{found}, so false alarms are likelier than alpha and the interval is too narrow. "
        f"Unless a real change explains it, set block to {max(4 * block, wanted, 10)} or more, "
        "take out the trend or season, or sample less often."
    )
