"""Error rates and power of `mean`, `quantile` and `superiority`. `benchmarks/` has more cases."""

import math

import numpy as np
import pytest

from benchmarks.decisions import growthbook
from pairwatch import InputError, Monitor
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


def users(rng, count, rows, shift=0.0, power=0.0):
    """Both arms' values and users. A user's own level is half of the variance."""
    weights = np.arange(1.0, count + 1) ** -power
    ids = rng.choice(count, (2, rows), p=weights / weights.sum())
    ids[1] += count
    values = (rng.normal(size=2 * count)[ids] + rng.normal(size=ids.shape)) / math.sqrt(2)
    return (values[0], values[1] + shift), {"x_units": ids[0], "y_units": ids[1]}


def by_user(statistic, arms, units, **settings):
    monitor = Monitor(statistic, **settings)
    monitor.update(*arms, **units)
    return monitor


UNIT_CHECKS = [("mean", {}), ("quantile", {"q": 0.9}), ("superiority", {})]


@pytest.mark.parametrize(("statistic", "settings"), UNIT_CHECKS)
def test_units_keep_alpha_where_rows_do_not(statistic, settings):
    def errs(rng):
        return by_user(statistic, *users(rng, 100, 3000, power=0.5), **settings).crossings > 0

    assert_keeps_alpha(errs, detects=0.25, key=46, narrow=0.3)
    by_rows = (users(rng, 100, 3000, power=0.5)[0] for rng in generators(12, 47))
    assert sum(crosses(statistic, *arms, **settings) for arms in by_rows) > 3


@pytest.mark.parametrize(("statistic", "settings"), UNIT_CHECKS)
def test_a_shift_among_equal_users_is_found(statistic, settings):
    monitor = by_user(statistic, *users(np.random.default_rng(2), 2000, 50_000, 0.2), **settings)
    assert (monitor.reading().status, monitor.reading().warning) == ("crossed", None)


def test_the_error_over_users_is_that_of_their_means():
    arms, units = users(np.random.default_rng(3), 1000, 100_000)
    reading = by_user("mean", arms, units).reading()
    # Each user has about 100 rows, and the boundary at 100,000 pairs is 3.65 standard errors.
    expected = 3.65 * math.sqrt(2 * (0.5 + 0.5 / 100) / 1000)
    assert (reading.high - reading.low) / 2 == pytest.approx(expected, rel=0.2)


def test_a_few_heavy_users_are_named():
    reading = by_user("mean", *users(np.random.default_rng(4), 20_000, 20_000, power=1)).reading()
    assert reading.warning.startswith("A few units hold much of the traffic")


def test_no_errors_among_few_users_bound_the_rate_by_their_number():
    ids, none = np.random.default_rng(5).integers(100, size=20_000), np.zeros(20_000)
    few = by_user("mean", (none, none), {"x_units": ids, "y_units": ids + 100}).reading()
    many = by_user("mean", (none, none), {"x_units": np.arange(20_000)}).reading()
    assert many.high < 0.0005 < 0.03 < few.high < 0.1


def test_ids_may_be_of_any_type_and_arms_of_any_length():
    (x, y), units = users(np.random.default_rng(6), 300, 3000)
    arms, ids = (x, y[:900]), (units["x_units"], units["y_units"][:900])
    readings = [
        by_user("mean", arms, {"x_units": spelt(ids[0]), "y_units": spelt(ids[1])}).reading()
        for spelt in (list, lambda v: v.astype(float), lambda v: v.astype(str))
    ]
    assert readings[0] == readings[1] == readings[2] != fed("mean", *arms).reading()


@pytest.mark.parametrize(
    ("statistic", "first", "units", "message"),
    [
        ("mean", None, {"x_units": [1]}, "one id for each of the 2 rows, got 1"),
        ("mean", None, {"x_units": ["a", None]}, "x_units has a row without an id"),
        ("mean", None, {"y_units": [1, 2]}, "y_units needs x_units"),
        ("mean", {}, {"x_units": [1, 2]}, "the first had no x_units"),
        ("mean", {"x_units": [1, 2]}, {}, "the first had x_units"),
        ("variance", None, {"x_units": [1, 2]}, "units serve .* not variance"),
    ],
)
def test_units_that_do_not_fit_are_refused(statistic, first, units, message):
    monitor = Monitor(statistic)
    if first is not None:
        monitor.update([1, 2], [3, 4], **first)
    before = monitor.to_bytes()
    with pytest.raises(InputError, match=message):
        monitor.update([1, 2], [3, 4], **units)
    assert monitor.to_bytes() == before
