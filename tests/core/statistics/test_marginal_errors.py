"""Error rates and power of `mean`, `quantile` and `superiority`. `benchmarks/` has more cases."""

import math

import numpy as np
import pytest

from benchmarks.decisions import growthbook
from pairwatch.rows.unpaired import ArmLabels
from tests.core.streams import ar1, assert_keeps_alpha, crosses, fed, generators, stop, table

P99 = {"q": 0.99}


@pytest.mark.parametrize(
    ("statistic", "settings", "draw", "detects"),
    [
        ("mean", {"null": math.exp(0.5)}, lambda r: [r.lognormal(size=1500)], 0.1),
        ("mean", {"null": 0.002}, lambda r: [r.random(3000) < 0.002], 0.2),
        (
            "mean",
            {"null": 1, "relative": True},
            lambda r: r.lognormal([[0], [math.log(2)]], 0.5, (2, 1500)),
            0.2,
        ),
        (
            "mean",
            {},
            lambda r: [(r.random(n) < 0.02) * r.lognormal(3, 1, n) for n in (7200, 800)],
            0.2,
        ),
        ("quantile", P99, lambda r: r.lognormal(4, 0.5, (2, 3000)), 0.15),
        ("quantile", {"q": 0.9}, lambda r: r.poisson(400, (2, 1500)), 0.2),
        ("superiority", {}, lambda r: (r.poisson(2, 4000), r.poisson(2, 1000)), 0.2),
    ],
    ids=["lognormal", "rare", "doubled", "few buy", "p99", "ties", "superiority"],
)
def test_misses_stay_within_alpha(statistic, settings, draw, detects):
    assert_keeps_alpha(
        lambda rng: crosses(statistic, *draw(rng), **settings), detects=detects, key=41, narrow=0.3
    )


@pytest.mark.parametrize(("statistic", "settings"), [("mean", {}), ("quantile", {"q": 0.8})])
def test_real_delays_split_by_a_coin_stay_within_alpha(statistic, settings):
    delays = table("flights")["dep_delay"]

    def errs(rng):
        return crosses(statistic, delays, ArmLabels(rng.random(len(delays)) < 0.2), **settings)

    assert_keeps_alpha(errs, detects=0.2, key=42, narrow=0.2)


@pytest.mark.parametrize(("statistic", "settings"), [("mean", {}), ("quantile", {"q": 0.5})])
def test_blocks_absorb_each_arms_own_dependence(statistic, settings):
    def errs(rng):
        return crosses(statistic, ar1(rng, 4000), ar1(rng, 4000), **settings)

    assert_keeps_alpha(errs, detects=0.3, key=43, narrow=0.3)


def test_dependence_within_a_small_canary_is_noticed():
    rng = np.random.default_rng(0)
    assert fed("mean", rng.normal(size=19_000), ar1(rng, 1000)).reading().block > 20


@pytest.mark.parametrize(
    ("q", "share", "factor", "most"), [(0.5, 1, 1.1, 1000), (0.99, 0.02, 5, 1200)]
)
def test_a_slower_arm_is_found_soon(q, share, factor, most):
    """The median is within `most`. Were 30% of runs later, this would fail once in 1,000."""
    late = 0
    for rng in generators(60, 44):
        x, y = rng.lognormal(4, 0.5, (2, most))
        y *= np.where(rng.random(most) < share, factor, 1)
        late += stop("quantile", x, y, q=q, relative=True) > most
    assert late < 30


def test_a_small_canary_has_about_growthbooks_width():
    rng = np.random.default_rng(1)
    x, y = rng.lognormal(4, 0.5, 38_000), rng.lognormal(4, 0.5, 2000)
    reading = fed("mean", x, y).reading()
    assert 0.9 < (reading.high - reading.low) / (2 * growthbook(x, y)) < 1.1


@pytest.mark.parametrize(
    ("settings", "stable", "canary"),
    [
        ({"limits": (-math.inf, 0.005)}, lambda u, v: u < 0.001, lambda u, v: u < 0.1),
        ({"limits": (-0.005, math.inf)}, lambda u, v: u < 0.02, lambda u, v: u < 0),
        (
            {"q": 0.99, "relative": True, "limits": (-math.inf, 0.2)},
            lambda u, v: v,
            lambda u, v: np.where(u < 0.08, 30_000, v),
        ),
    ],
    ids=["errors", "nobody buys", "timeouts"],
)
def test_a_broken_canary_fails_and_never_passes(settings, stable, canary):
    for rng in generators(10, 45):
        arms = (draw(rng.random(4000), rng.lognormal(4.6, 0.5, 4000)) for draw in (stable, canary))
        monitor = fed("quantile" if "q" in settings else "mean", *arms, **settings)
        assert monitor.reading().status == "crossed"
        assert "within" not in {point.status for point in monitor.history()}
