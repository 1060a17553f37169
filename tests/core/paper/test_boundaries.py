import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from pairwatch import paper
from pairwatch.paper.pointwise import pointwise_upper
from tests.core.paper import oracle

SIGNED = paper.Spectrum((1.0, -0.7, 0.4, -0.2, 0.1), trace=0.6)


@pytest.mark.parametrize(
    ("alpha", "root"), [(0.05, 2.79548348), (0.025, 3.05751592), (1e-6, 5.53758519)]
)
def test_gm_starts_at_the_root_of_g(alpha, root):
    assert paper.gamma_gm(400, alpha, 400) * 20 == pytest.approx(root, abs=1e-8)


# From poly_stitching_bound in confseq 0.0.11 (Howard et al.), which is a one-sided bound.
@pytest.mark.parametrize(
    ("n", "alpha", "bound"),
    [
        (1_000, 0.05, 104.58756981744095),
        (1_000, 0.025, 111.20656702047519),
        (10_000, 0.05, 367.43518989595367),
        (10_000, 0.025, 386.38326394331455),
        (1_000_000, 0.05, 3968.0506394640506),
        (1_000_000, 0.025, 4144.124354494254),
    ],
)
def test_lil_equals_the_one_sided_bound_of_confseq(n, alpha, bound):
    assert n * paper.gamma_lil(n, alpha, 400) == pytest.approx(bound, rel=1e-12)


def test_lil_overtakes_gm_after_a_million_rows():
    assert paper.gamma_gm(1e6, 0.05, 400) < paper.gamma_lil(1e6, 0.05, 400)
    assert paper.gamma_gm(1.3e6, 0.05, 400) > paper.gamma_lil(1.3e6, 0.05, 400)


@pytest.mark.parametrize("boundary", ["gm", "lil"])
@pytest.mark.parametrize("weights", [paper.DataDriven(), paper.Polynomial(2), paper.Exponential(1)])
def test_sage_holds_for_a_known_chaos_and_catches_a_drift(boundary, weights):
    runs, times = 2000, np.geomspace(400, 4e6, 100).astype(int)
    noise = np.random.default_rng(1).normal(size=(runs, len(times), 5))
    brownian = np.cumsum(noise * np.sqrt(np.diff(times, prepend=0))[:, None], axis=1)
    settings = {"boundary": boundary, "weights": weights}
    upper = [paper.sage_upper(SIGNED, n, **settings) for n in times]
    lower = [paper.sage_lower(SIGNED, n, **settings) for n in times]

    def chaos(drift):
        moved = brownian + np.outer(times, drift)
        return (moved**2 - times[:, None]) @ SIGNED.eigenvalues / times**2

    still, limit = chaos([0] * 5), oracle.most_misses(runs, detects=0.075)
    assert (still > upper).any(axis=1).sum() <= limit < (4 * still > upper).any(axis=1).sum()
    assert (still < lower).any(axis=1).sum() <= limit < (4 * still < lower).any(axis=1).sum()
    # A drift of 0.01 is 20 standard deviations at the end, and the boundaries are under 9.
    assert (chaos([0.01, 0, 0, 0, 0]) > upper).any(axis=1).all()
    assert (chaos([0, 0.01, 0, 0, 0]) < lower).any(axis=1).all()


@pytest.mark.parametrize("weights", [paper.Polynomial(1.5), paper.Exponential(0.7)])
def test_data_driven_weights_give_the_narrowest_lil(weights):
    best = paper.sage_upper(SIGNED, 1000, boundary="lil")
    assert best < paper.sage_upper(SIGNED, 1000, boundary="lil", weights=weights)


@pytest.mark.parametrize("c", [590, 610, 5000])
def test_a_weight_too_small_for_a_float_still_gives_its_boundary(c):
    def log_g(a):
        density = stats.norm.logpdf(a) + math.log(a)
        return math.log(2) + np.logaddexp(special.log_ndtr(-a), density)

    root = optimize.brentq(lambda a: log_g(a) - math.log(0.05) + c, 1, 200)
    second_only = paper.Spectrum((-2.0, 1.0), trace=0.0)
    upper = paper.sage_upper(second_only, 400, weights=paper.Exponential(c))
    assert 400 * upper == pytest.approx(root**2, rel=1e-8)


@pytest.mark.parametrize(
    ("eigenvalues", "quantile"),
    [
        ((2.0,), 2 * (stats.chi2.ppf(0.95, 1) - 1)),
        ((1.0,) * 4, stats.chi2.ppf(0.95, 4) - 4),
        ((1.0,) * 6, stats.chi2.ppf(0.95, 6) - 6),
        ((1.0,) * 500, stats.chi2.ppf(0.95, 500) - 500),
        ((-1.0,) * 3, 3 - stats.chi2.ppf(0.05, 3)),
        ((1.0, 1.0, -1.0, -1.0), stats.laplace.ppf(0.95, scale=2)),
    ],
)
def test_the_classical_threshold_matches_closed_forms(eigenvalues, quantile):
    spectrum = paper.Spectrum(eigenvalues, sum(eigenvalues))
    assert 50 * pointwise_upper(spectrum, 50, 0.05) == pytest.approx(quantile, rel=0.005)


def test_the_classical_threshold_is_right_far_out():
    upper = pointwise_upper(paper.Spectrum((1.0, 1.0, 0.0), 2.0), 1, 1e-9)
    assert upper == pytest.approx(stats.chi2.isf(1e-9, 2) - 2, rel=0.001)
