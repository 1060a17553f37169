"""Repeated users: the variance is taken over units, for every statistic that takes them."""

import math

import numpy as np
import pytest

from pairwatch import InputError, Monitor
from pairwatch.rows.unpaired import ArmLabels
from tests.core.streams import assert_keeps_alpha, crosses, fed, generators, table
from tests.core.units import by_user, users

UNIT_CHECKS = [("mean", {}), ("quantile", {"q": 0.9}), ("superiority", {}), ("mmd", {})]


@pytest.mark.parametrize(("statistic", "settings"), UNIT_CHECKS)
def test_units_keep_alpha_where_rows_do_not(statistic, settings):
    def errs(rng):
        return by_user(statistic, *users(rng, 100, 3000, power=0.5), **settings).crossings > 0

    assert_keeps_alpha(errs, detects=0.3, key=46, narrow=0.3)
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


@pytest.mark.parametrize("statistic", ["mean", "energy"])
def test_a_few_heavy_users_are_named(statistic):
    reading = by_user(
        statistic, *users(np.random.default_rng(4), 20_000, 20_000, power=1)
    ).reading()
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


def test_units_are_refused_by_name_where_they_cannot_serve():
    for settings, cause in (
        ({"boundary": "martingale"}, "the martingale"),
        ({"regime": "nondegenerate"}, "regime 'nondegenerate'"),
        ({"reference": np.arange(200.0)}, "a reference"),
    ):
        with pytest.raises(InputError, match=f"units cannot be used with {cause}"):
            Monitor("mmd", **settings).update(
                [1], None if "reference" in settings else [2], x_units=[1]
            )


def test_flights_split_by_route_stay_within_alpha():
    routes, delays = table("routes")["route"].astype(int), table("routes")["dep_delay"]

    def errs(rng):
        labels = ArmLabels((rng.random(routes.max() + 1) < 0.5)[routes])
        return by_user("mean", (delays, labels), {"x_units": routes}).crossings > 0

    assert_keeps_alpha(errs, detects=0.3, key=48, narrow=0.3)


@pytest.mark.parametrize("mode", ["experiment", "watch"])
@pytest.mark.parametrize("statistic", ["mmd", "mean"])
def test_units_in_bursts_survive_batches_and_saves_and_raise_no_warning(statistic, mode):
    rng = np.random.default_rng(7)
    ids = np.repeat(rng.integers(10**6, size=(2, 3000)), 3, axis=1)
    x, y = np.repeat(rng.normal(size=(2, 3000)), 3, axis=1)
    settings = {"mode": mode, "block": 1, "alpha": 0.001}
    whole = by_user(statistic, (x, y), {"x_units": ids[0], "y_units": ids[1]}, **settings)
    pieces = Monitor(statistic, **settings)
    for some in np.split(np.arange(9000), [1, 399, 777, 5000]):
        pieces.update(x[some], y[some], x_units=ids[0, some], y_units=ids[1, some])
        pieces = Monitor.from_bytes(pieces.to_bytes())
    assert (pieces.reading(), pieces.details()) == (whole.reading(), whole.details())
    assert (whole.reading().status, whole.reading().warning) == ("undecided", None)
