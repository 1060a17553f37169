"""Algorithm 1: two-sided confidence sequences for a nondegenerate kernel."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from numpy.typing import ArrayLike

from pairwatch.boundaries.gaussian import ETA, S, gamma_gm, gamma_lil
from pairwatch.paper.arguments import BOUNDARIES, as_rows, check_boundary, monitoring_times
from pairwatch.paper.pairs import Pairs
from pairwatch.paper.pointwise import gamma_pointwise
from pairwatch.rows.arrays import Kernel


@dataclass(frozen=True, slots=True)
class Interval:
    """Algorithm 1 after `n` rows: `[low, high]` is `U_n +- 2 sigma gamma(n)`."""

    n: int
    estimate: float
    """The U-statistic `U_n`."""
    sigma: float
    """The root of the jackknife variance, equation (6)."""
    low: float
    high: float


def algorithm_1(
    data: ArrayLike,
    kernel: Kernel,
    *,
    alpha: float = 0.05,
    start: int = 400,
    boundary: str = "gm",
    at: Iterable[int] | None = None,
    eta: float = ETA,
    s: float = S,
) -> Iterator[Interval]:
    """Yield the interval of equation (7) for `E h(X, X')`, at each n from `start` on.

    `data` has shape (n,) or (n, d), and `kernel(a, b)` gives k values for two arrays of k rows.
    `boundary` is `"gm"` for equation (5), `"lil"` for equation (4) with `eta` and `s`, or
    `"pointwise"` for the classical interval, which holds at one n only. `at` lists the sample
    sizes to report, in place of all. A run takes O(n^2) time and O(n) memory.

    Coverage is asymptotic in `start`. Equation (4) is one-sided at level `alpha` and is used on
    both sides, as printed, so for `"lil"` only `2 alpha` is proved.

    >>> import numpy as np
    >>> from pairwatch.paper import gmd
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> intervals = list(algorithm_1(x, gmd))
    >>> intervals[0].n, intervals[-1].n
    (400, 1000)
    >>> all(each.low < 2 / math.sqrt(math.pi) < each.high for each in intervals)
    True
    """
    check_boundary(boundary, BOUNDARIES, alpha, eta, s)
    rows = as_rows(data)
    times = monitoring_times(at, start, len(rows))
    pairs = Pairs(rows, kernel)

    def gamma(n: int) -> float:
        if boundary == "pointwise":
            return gamma_pointwise(n, alpha)
        if boundary == "lil":
            return gamma_lil(n, alpha, start, eta, s)
        return gamma_gm(n, alpha, start)

    def step(n: int) -> Interval:
        pairs.extend(n)
        estimate, sigma = pairs.estimate(), math.sqrt(pairs.jackknife())
        radius = 2 * sigma * gamma(n)
        return Interval(n, estimate, sigma, estimate - radius, estimate + radius)

    return map(step, times)
