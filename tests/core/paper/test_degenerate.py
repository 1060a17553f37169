import math

import numpy as np
import pytest
from scipy import special, stats

from pairwatch import paper
from tests.core.paper import oracle


def signed(a, b):
    """Degenerate on N(0, 1), with eigenvalues 1 and -1/2, and a mean of 3."""
    return 3 + a * b - (a * a - 1) * (b * b - 1) / 4


CASES = {"mmd": (paper.mmd(1.0), oracle.mmd, (30, 2)), "signed": (signed, signed, 30)}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("boundary", ["gm", "lil"])
@pytest.mark.parametrize(
    ("weights", "beta"),
    [
        (paper.DataDriven(), "data"),
        (paper.Polynomial(3), lambda rank: rank**-3 / special.zeta(3)),
        (paper.Exponential(2), lambda rank: (1 - math.exp(-2)) * math.exp(-2 * (rank - 1))),
    ],
)
def test_both_boundaries_equal_the_oracle(case, boundary, weights, beta):
    kernel, h, shape = CASES[case]
    rows = np.random.default_rng(8).normal(size=shape)
    settings = {"alpha": 0.1, "eta": 1.5, "s": 1.2}
    run = paper.algorithm_2(
        rows, kernel, start=10, boundary=boundary, weights=weights, truncation=3, **settings
    )
    bounds = list(run)
    assert [each.n for each in bounds] == list(range(10, 31))
    for each in bounds[::10]:
        u = oracle.u_statistic(rows[: each.n], h)
        eigenvalues, trace = oracle.spectrum(rows[: each.n], h, 3, each.n)
        upper, lower = (
            oracle.sage(boundary, sign, eigenvalues, trace, beta, each.n, m=10, **settings)
            for sign in (1, -1)
        )
        assert (each.estimate, each.low) == pytest.approx((u, u - upper))
        assert (each.threshold, each.lower_threshold) == pytest.approx((upper, lower))


@pytest.mark.parametrize(
    ("settings", "n", "retained", "size"),
    [
        ({}, 80, 2, 80),
        ({}, 81, 3, 81),
        ({"truncation": lambda n: n // 8}, 40, 5, 40),
        ({"subsample": 2 / 3}, 64, 2, 16),
        ({"subsample": 2 / 3}, 65, 2, 17),
        ({"subsample": 0.5, "truncation": 99}, 16, 4, 4),
    ],
)
def test_truncation_and_subsampling_equal_the_oracle(settings, n, retained, size):
    rows = np.random.default_rng(9).normal(size=(90, 2))
    bound, _ = paper.algorithm_2(rows, paper.mmd(1.0), start=10, at=[n, 90], **settings)
    eigenvalues, trace = oracle.spectrum(rows[:n], oracle.mmd, retained, size)
    assert bound.spectrum.eigenvalues == pytest.approx(tuple(eigenvalues))
    assert bound.spectrum.trace == pytest.approx(trace)


def test_the_classical_test_takes_both_tails_of_chi_squared():
    x = np.random.default_rng(10).normal(size=100)
    (bound,) = paper.algorithm_2(x, np.multiply, start=100, boundary="pointwise", truncation=1)
    quantiles = bound.spectrum.eigenvalues[0] * (stats.chi2.ppf([0.05, 0.95], 1) - 1) / 100
    assert [bound.lower_threshold, bound.threshold] == pytest.approx(quantiles, rel=0.01)


def test_identical_arms_never_reject():
    x = np.random.default_rng(11).normal(size=30)
    lows = [each.low for each in paper.algorithm_2(np.c_[x, x], paper.mmd(1.0), start=10)]
    assert lows == pytest.approx([0] * 21, abs=1e-15)
    assert max(lows) <= 0


def test_a_signed_kernel_stays_between_its_boundaries():
    runs, above, below, narrowed = 100, 0, 0, 0
    for x in np.random.default_rng(12).normal(size=(runs, 200)):
        run = list(paper.algorithm_2(x, signed, start=100, at=[100, 130, 160, 200]))
        above += any(each.estimate - 3 > each.threshold for each in run)
        below += any(each.estimate - 3 < each.lower_threshold for each in run)
        narrowed += any(each.estimate - 3 > each.threshold / 10 for each in run)
        assert run[-1].low > 2.5
    assert max(above, below) <= oracle.most_misses(runs, detects=0.2) < narrowed
