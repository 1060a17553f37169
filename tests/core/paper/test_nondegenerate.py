import math

import numpy as np
import pytest

from pairwatch import paper
from tests.core.paper import oracle

GMD = 2 / math.sqrt(math.pi)


@pytest.mark.parametrize("boundary", ["gm", "lil", "pointwise"])
@pytest.mark.parametrize(
    ("name", "shape"), [("variance", 20), ("gmd", 20), ("spatial_kendall", (20, 2))]
)
def test_every_interval_equals_the_oracle(name, shape, boundary):
    rows = np.random.default_rng(2).standard_t(5, shape)
    rows[7] = rows[3]
    h, settings = getattr(oracle, name), {"alpha": 0.1, "eta": 1.5, "s": 1.2}
    intervals = list(
        paper.algorithm_1(rows, getattr(paper, name), start=3, boundary=boundary, **settings)
    )
    assert [each.n for each in intervals] == list(range(3, 21))
    for each in intervals:
        u = oracle.u_statistic(rows[: each.n], h)
        sigma = math.sqrt(oracle.jackknife(rows[: each.n], h))
        radius = 2 * sigma * oracle.gamma(boundary, each.n, m=3, **settings)
        assert (each.estimate, each.sigma) == pytest.approx((u, sigma))
        assert (each.low, each.high) == pytest.approx((u - radius, u + radius))


def test_reporting_at_fewer_sizes_changes_no_interval():
    x = np.random.default_rng(3).normal(size=50)
    every = {each.n: each for each in paper.algorithm_1(x, paper.gmd, start=10)}
    some = paper.algorithm_1(x.tolist(), paper.gmd, start=10, at=np.array([17, 50]))
    assert list(some) == [every[17], every[50]]


# Over 4,000 rows sigma^2 has a relative standard error of 6% for the variance and 4% for GMD.
@pytest.mark.parametrize(
    ("kernel", "theta", "sigma_squared"),
    [(paper.gmd, GMD, 1 / 3 + (2 * math.sqrt(3) - 4) / math.pi), (paper.variance, 1, 1 / 2)],
)
def test_gaussian_closed_forms(kernel, theta, sigma_squared):
    (last,) = paper.algorithm_1(np.random.default_rng(4).normal(size=4000), kernel, at=[4000])
    assert last.low < theta < last.high
    assert last.sigma**2 == pytest.approx(sigma_squared, rel=0.2)


def test_spatial_kendall_is_a_sixth_at_a_correlation_of_six_tenths():
    rows = np.random.default_rng(5).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 2000)
    (last,) = paper.algorithm_1(rows, paper.spatial_kendall, at=[2000])
    assert 0.1 < last.low < 1 / 6 < last.high < 0.23


def test_the_jackknife_keeps_its_digits_where_the_printed_form_loses_them():
    x = np.random.default_rng(6).normal(size=60)

    def lifted(a, b):
        return 1e9 + abs(a - b)

    exact = oracle.jackknife(x, oracle.gmd)
    (last,) = paper.algorithm_1(x, lifted, start=60)
    assert last.sigma**2 == pytest.approx(exact, rel=1e-6)
    assert oracle.jackknife(x, lifted) != pytest.approx(exact, rel=0.5)


def test_constant_data_gives_a_point():
    (last,) = paper.algorithm_1([7] * 10, paper.variance, start=10)
    assert last == paper.Interval(n=10, estimate=0, sigma=0, low=0, high=0)


def test_sequences_keep_their_level_where_pointwise_intervals_do_not():
    runs, at = 100, range(100, 501, 10)
    missed = {"gm": 0, "pointwise": 0}
    ruled_out = 0
    for x in np.random.default_rng(7).normal(size=(runs, 500)):
        for boundary in missed:
            run = list(paper.algorithm_1(x, paper.gmd, start=100, boundary=boundary, at=at))
            missed[boundary] += any(not each.low <= GMD <= each.high for each in run)
            ruled_out += run[-1].high < 1.25 * GMD  # 7.8 standard errors off; GM spans 3.1
    assert missed["gm"] <= oracle.most_misses(runs, detects=0.2) < missed["pointwise"]
    assert ruled_out == 2 * runs
