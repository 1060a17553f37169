"""Readings against brute force over all pairs, SciPy, dcor and closed forms."""

import numpy as np
import pytest
from scipy import stats

from pairwatch import Monitor, paper
from tests.core import oracle
from tests.core.streams import fed, generators, table

LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t10": lambda rng, shape: rng.standard_t(10, shape),
    "laplace": lambda rng, shape: rng.laplace(size=shape),
}
MIX = np.linalg.cholesky([[1, 0.6], [0.6, 1]]).T


def sample(statistic, law, rng, n):
    if statistic in ("variance", "gmd"):
        return LAWS[law](rng, n)
    return LAWS[law](rng, (n, 2)) @ MIX


@pytest.mark.parametrize("statistic", ["variance", "covariance"])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_quadratic_statistics_are_exact_at_every_prefix(statistic, offset):
    rng = np.random.default_rng(0)
    x, y = (sample(statistic, "laplace", rng, 1200) + offset for _ in range(2))
    one, two, seen = Monitor(statistic), Monitor(statistic), 0
    for n in (2, 3, 50, 400, 403, 777, 1200):
        one.update(x[seen:n])
        two.update(x[seen:n], y[seen:n])
        seen, gram = n, oracle.gram(statistic, x[:n])
        difference = oracle.gram(statistic, y[:n]) - gram
        assert one.reading().estimate == pytest.approx(oracle.u_statistic(gram), rel=1e-9)
        reading = two.reading()
        assert reading.estimate == pytest.approx(oracle.u_statistic(difference), abs=1e-9)
        if n >= 400:
            width = oracle.half_width(difference)
            assert reading.high - reading.estimate == pytest.approx(width, rel=1e-7)
            assert abs(reading.threshold) == pytest.approx(width, rel=1e-7)


def test_the_variance_is_exact_in_blocks_and_after_the_mean_has_moved():
    rng = np.random.default_rng(1)
    x = np.concatenate((rng.normal(size=500), rng.normal(1e7, 1, 2503)))
    assert fed("variance", x, block=10).reading().estimate == pytest.approx(x.var(ddof=1), 1e-12)


def test_lil_gives_each_side_half_of_alpha():
    """n gamma at alpha 0.025 and n = 1,000 is from confseq 0.0.11 `poly_stitching_bound`."""
    x = np.random.default_rng(2).normal(size=(1000, 2))
    gm, lil = (fed("covariance", x, boundary=boundary).reading() for boundary in ("gm", "lil"))
    gamma_gm = np.sqrt((2.79548348**2 + np.log(2.5)) / 1000)
    ratio = (lil.high - lil.low) / (gm.high - gm.low)
    assert ratio == pytest.approx(0.11120656702047519 / gamma_gm, rel=1e-7)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("statistic", ["variance", "gmd", "spatial_kendall", "kendall"])
@pytest.mark.parametrize("n", [400, 1200])
def test_intervals_are_at_most_a_tenth_wider_than_over_all_pairs(statistic, law, n):
    widths, gaps = [], []
    for rng in generators(12, n):
        x = sample(statistic, law, rng, n)
        reading, gram = fed(statistic, x, block=1).reading(), oracle.gram(statistic, x)
        widths.append((reading.high - reading.low) / 2 / oracle.half_width(gram))
        gaps.append(abs(reading.estimate - oracle.u_statistic(gram)) / oracle.half_width(gram))
    assert 0.97 < np.median(widths) <= 1.1
    # Leaving out pairs adds at most a tenth to the variance: an error of 0.11 half-widths.
    assert max(gaps) < 4 * 0.11


@pytest.mark.parametrize(("columns", "tolerance"), [(1, 0.01), (2, 0.01), (8, 0.05), (64, 0.15)])
def test_mmd_and_energy_agree_with_all_pairs(columns, tolerance):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, 900, columns))
    y, bandwidth = 1.2 * y + 0.7 / np.sqrt(columns), np.sqrt(columns)
    mmd = oracle.u_statistic(oracle.mmd_gram(x, y, bandwidth))
    energy = oracle.u_statistic(oracle.energy_gram(x, y))
    assert fed("mmd", x, y, bandwidth=bandwidth).reading().estimate == pytest.approx(mmd, tolerance)
    assert fed("energy", x, y, bandwidth=1).reading().estimate == pytest.approx(energy, tolerance)
    for statistic, exact, b in (("mmd", mmd, bandwidth), ("energy", energy, 1)):
        by_lags = fed(statistic, x, y, bandwidth=b, regime="nondegenerate").reading()
        assert by_lags.low < exact < by_lags.high


def test_mmd_reaches_its_closed_form():
    x, y = np.random.default_rng(4).normal(size=(2, 400_000))
    reading = fed("mmd", x + 1e9, y + 0.5 + 1e9, bandwidth=1).reading()
    assert reading.low < oracle.mmd_of_shift(0.5) < reading.high < 1.15 * reading.low


def test_the_spectrum_and_threshold_are_those_of_the_gram_matrix():
    x, y = np.random.default_rng(5).normal(size=(2, 1500))
    monitor, gram = fed("mmd", x, y, bandwidth=1, weights="data"), oracle.mmd_gram(x, y)
    values = np.linalg.eigvalsh((gram - oracle.u_statistic(gram)) / 1500)[::-1]
    details = monitor.details()
    np.testing.assert_allclose(details.eigenvalues[:3], values[:3], rtol=0.2)
    np.testing.assert_allclose(details.shares, values[: len(details.shares)] / values.sum(), 0.2)
    (printed,) = paper.algorithm_2(np.c_[x, y], paper.mmd(1.0), at=[1500])
    assert monitor.reading().threshold == pytest.approx(printed.threshold, rel=0.1)


def test_a_users_degenerate_kernel_agrees_with_all_pairs():
    x, y = np.random.default_rng(6).normal(size=(2, 1500))
    reading = fed(paper.mmd(1.0), np.c_[x, y + 0.5], regime="degenerate").reading()
    exact = oracle.u_statistic(oracle.mmd_gram(x[64:], y[64:] + 0.5))
    assert reading.estimate == pytest.approx(exact, rel=0.02)
    assert reading.low < oracle.mmd_of_shift(0.5) < reading.high


def test_covariance_and_kendall_on_flights():
    a, b = table("flights")["dep_delay"], table("flights")["arr_delay"]
    assert fed("covariance", np.c_[a, b]).reading().estimate == pytest.approx(np.cov(a, b)[0, 1])
    # SciPy's tau-b leaves ties out of the denominator, and tau-a does not.
    untied = [np.mean(np.not_equal.outer(v, v)) * len(v) / (len(v) - 1) for v in (a, b)]
    tau_a = stats.kendalltau(a, b).statistic * np.sqrt(np.prod(untied))
    assert fed("kendall", np.c_[a, b]).reading().estimate == pytest.approx(tau_a, abs=0.012)


def test_energy_on_flights():
    a, b = table("flights")["dep_delay"], table("flights")["arr_delay"]
    estimate = fed("energy", a, b).reading().estimate
    assert estimate == pytest.approx(stats.energy_distance(a, b) ** 2, rel=0.02)


@pytest.mark.parametrize(
    ("x", "y", "dcor"),
    [
        (["air_time"], ["distance"], 28216.425004759534),
        (["dep_delay"], ["arr_delay"], 170.39397931902417),
        (["dep_delay", "arr_delay"], ["air_time", "distance"], 145.04969780837442),
    ],
)
def test_independence_on_flights(x, y, dcor):
    """The values are those of `dcor.u_distance_covariance_sqr` on the same rows."""
    x, y = (np.column_stack([table("flights")[name] for name in names]) for names in (x, y))
    reading = fed("independence", x, y, bandwidth=1).reading()
    assert reading.estimate == pytest.approx(dcor, rel=0.1)
    assert reading.status == "crossed"


@pytest.mark.parametrize("statistic", ["variance", "gmd", "mmd"])
def test_the_p_value_is_the_smallest_alpha_that_crosses(statistic):
    x, y = np.random.default_rng(7).normal(size=(2, 1000))
    y = y * (1.25 if statistic == "mmd" else 1.1)
    p_value = fed(statistic, x, y).reading().p_value
    assert 1e-11 < p_value < 0.4
    assert fed(statistic, x, y, alpha=p_value * 1.001).reading().status == "crossed"
    assert fed(statistic, x, y, alpha=p_value / 1.001).reading().status == "undecided"
    in_family = fed(statistic, x, y, family=2).reading().p_value
    assert in_family == pytest.approx(2 * p_value, rel=1e-4)


def test_the_martingale_is_the_mixture_over_the_gram_matrix():
    """In terms of the Gram matrix K: log E = (1^T rho K (I + rho K)^-1 1 - log det) / 2."""
    x, y = np.random.default_rng(8).normal(size=(2, 100))
    gram, ones, mixture = oracle.mmd_gram(x, y + 0.8), np.ones(100), 0
    for j in range(16):
        grown = np.eye(100) + 0.16 * 4.0**-j * gram
        exponent = 100 - ones @ np.linalg.solve(grown, ones) - np.linalg.slogdet(grown)[1]
        mixture += np.exp(exponent / 2) / ((j + 1) * (j + 2))
    settings = {"boundary": "martingale", "start": 100, "bandwidth": 1}
    alone, joint = (fed("mmd", x, y + 0.8, weights=w, **settings) for w in ("data", "joint"))
    assert np.log(alone.reading().p_value) == pytest.approx(-np.log(mixture), rel=0.02)
    # The tails have a fifth of alpha, and no evidence from the rows that chose their thresholds.
    assert joint.reading().p_value == pytest.approx(alone.reading().p_value / 0.8, rel=1e-5)
