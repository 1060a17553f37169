"""Algorithm 2: one-sided confidence sequences for a degenerate kernel."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pairwatch.boundaries.gaussian import ETA, S
from pairwatch.errors import InputError
from pairwatch.paper.arguments import (
    BOUNDARIES,
    as_rows,
    check_between,
    check_boundary,
    monitoring_times,
    whole,
)
from pairwatch.paper.pairs import Pairs
from pairwatch.paper.pointwise import check_pointwise_alpha, pointwise_upper
from pairwatch.paper.sage import sage_upper
from pairwatch.paper.spectrum import Spectrum, fourth_root, subsample_size
from pairwatch.paper.weights import DATA_DRIVEN, Weights, check_weights
from pairwatch.rows.arrays import Kernel

_LARGEST_GRAM = 10_000


@dataclass(frozen=True, slots=True)
class Bound:
    """Algorithm 2 after `n` rows: the set `[low, inf)`, and the boundaries behind it."""

    n: int
    estimate: float
    """The U-statistic `U_n`."""
    low: float
    """`estimate - threshold`. A null value below it is rejected."""
    threshold: float
    """`Upsilon(n)`, the upper boundary for `U_n - theta`."""
    lower_threshold: float
    """`L(n)` of appendix B.1, the lower boundary for `U_n - theta`, at an alpha of its own."""
    spectrum: Spectrum


def algorithm_2(
    data: ArrayLike,
    kernel: Kernel,
    *,
    alpha: float = 0.05,
    start: int = 400,
    boundary: str = "gm",
    at: Iterable[int] | None = None,
    weights: Weights = DATA_DRIVEN,
    truncation: int | Callable[[int], int] = fourth_root,
    subsample: float | None = None,
    eta: float = ETA,
    s: float = S,
) -> Iterator[Bound]:
    """Yield the set `[U_n - Upsilon(n), inf)` of Theorem 6, at each n from `start` on.

    `boundary` is `"gm"` for equation (12), `"lil"` for equation (11), or `"pointwise"` for the
    classical test, which holds at one n only. `truncation` is `L_n`, a number or a function of n.
    Each step decomposes an n by n matrix: list fewer sample sizes in `at`, or take the spectrum
    from the first `ceil(n^subsample)` rows, as in appendix A.5. The rest is as in `algorithm_1`.

    The level is asymptotic in `start`, and holds only while the kernel is degenerate. For MMD,
    `low > 0` is a test that the arms differ, but `low` is no bound on how much. With many columns,
    or first rows unlike the later ones, false alarms are far more frequent than `alpha`.

    >>> from pairwatch.paper import mmd
    >>> same = np.random.default_rng(0).normal(size=(600, 2))  # columns x and y
    >>> [bound.low > 0 for bound in algorithm_2(same, mmd(1.0), at=[400, 600])]
    [False, False]
    >>> [bound.low > 0 for bound in algorithm_2(same + [0, 0.7], mmd(1.0), at=[400, 600])]
    [True, True]
    """
    check_boundary(boundary, BOUNDARIES, alpha, eta, s)
    check_weights(weights)
    if boundary == "pointwise":
        check_pointwise_alpha(alpha)
    if subsample is not None:
        check_between("subsample", subsample, 0, 1)
    rows = as_rows(data)
    times = monitoring_times(at, start, len(rows))

    def retained(n: int) -> int:
        return whole("truncation", truncation(n) if callable(truncation) else truncation, 1)

    retained(times[0])
    largest = subsample_size(times[-1], subsample)
    if largest > _LARGEST_GRAM:
        raise InputError(
            f"the Gram matrix would have {largest:,} rows and the limit is {_LARGEST_GRAM:,}; "
            "set subsample (the paper suggests 2/3) or use pairwatch.Monitor"
        )
    pairs = Pairs(rows, kernel, keep=largest)
    diagonal = pairs.diagonal()

    def upper(spectrum: Spectrum, n: int) -> float:
        if boundary == "pointwise":
            return pointwise_upper(spectrum, n, alpha)
        return sage_upper(
            spectrum, n, alpha=alpha, start=start, boundary=boundary, weights=weights, eta=eta, s=s
        )

    def step(n: int) -> Bound:
        pairs.extend(n)
        estimate, size = pairs.estimate(), subsample_size(n, subsample)
        centred = pairs.off_diagonal(size) - estimate
        np.fill_diagonal(centred, diagonal[:size] - estimate)
        trace = float(diagonal[:n].mean()) - estimate
        spectrum = Spectrum.leading(np.linalg.eigvalsh(centred) / size, trace, retained(n))
        threshold = upper(spectrum, n)
        return Bound(n, estimate, estimate - threshold, threshold, -upper(-spectrum, n), spectrum)

    return map(step, times)
