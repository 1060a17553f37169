"""The test of each column's tails, and the description of what moved."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.stats import binom

from pairwatch import Monitor
from pairwatch.boundaries import counts
from pairwatch.statistics.estimators.marginals import Marginals
from pairwatch.statistics.estimators.scaling import Scaling
from tests.core.streams import (
    TAILS,
    Cluster,
    at_most,
    fed,
    generators,
    latencies,
    more_errors,
    timeouts,
)


def crossing(monitor, *arms):
    """The reading at the first crossing, if there is one."""
    for at in range(0, len(arms[0]), 500):
        monitor.update(*(arm[at : at + 500] for arm in arms))
        if monitor.crossings:
            return monitor.events()[0].reading
    return None


@pytest.mark.parametrize("arms", [1, 2])
@pytest.mark.parametrize("block", [1, 7, 300])
@pytest.mark.parametrize(("rows", "width"), [(5, 1), (997, 3), (2100, 2), (9, 20), (997, 20)])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_every_way_of_counting_gives_the_plain_sums(arms, block, rows, width, kind):
    rng = np.random.default_rng(0)
    scaling = Scaling(np.zeros(width), np.ones(width), ())
    marginals = Marginals.fit(rng.normal(size=(800, width)), scaling)
    numbers = rng.normal(size=(arms, rows, width)).astype(kind)
    sums = marginals.summarise(numbers, None, block)
    if rows < block:
        assert sums is None
        return
    numbers = numbers[:, : rows // block * block]
    above = 1 * (numbers[:, :, None] > marginals.cuts).reshape(arms, -1, marginals.cuts.size)
    expected = list(above.sum(axis=1))
    if arms == 2:
        d = (above[1] - above[0]).reshape(-1, block, marginals.cuts.size).sum(axis=1)
        expected += [d.sum(axis=0), (d * d).sum(axis=0)]
    np.testing.assert_array_equal(marginals.counts(sums, arms), expected)
    moments = np.vstack((numbers.sum(axis=1), (numbers**2).sum(axis=1)))
    np.testing.assert_allclose(sums.numbers[-2 * arms :], moments, rtol=1e-4, atol=1e-3)
    np.testing.assert_array_equal((sums + sums - sums).numbers, sums.numbers)


@pytest.mark.parametrize("size", [1, 7, 60, 900])
def test_the_e_values_have_a_mean_of_at_most_one(size):
    """Exactly, by summing over every outcome. The paired one is not far below."""
    k = np.arange(size + 1.0)
    logs = counts.paired(2 * k - size, np.full(size + 1, size), 1.0)
    assert 0.25 < binom.pmf(k, size, 0.5) @ np.exp(logs) <= 1
    some = 2 * k[:20] - size, np.full(len(k[:20]), size), 1.0
    assert counts.paired_mean(*some) == pytest.approx(counts.log_mean(logs[:20]))
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(101.0), k))
    for chance in (0.001, 0.03, 0.5):
        weights = binom.logpmf(x, 100, chance) + binom.logpmf(y, size, chance)
        assert np.exp(weights + counts.unpaired(x, 100, y, size)).sum() <= 1


@pytest.mark.parametrize("name", TAILS)
def test_a_few_bad_rows_are_found_in_4000_pairs_and_named(name):
    """The check passes if four runs in five find it. The features alone take 37,000 or more."""
    draw, column = TAILS[name]
    readings = [crossing(Monitor("mmd"), *draw(rng, 4000)) for rng in generators(12, 1)]
    assert readings.count(None) <= at_most(12, 0.2)
    for reading in (tested := [each for each in readings if each and each.change.tested]):
        change = reading.change
        assert (change.column, change.y > change.x) == (column, True)
        assert change.measure == "above" or column == 17
        assert reading.ranking[:1] in ((), (column,))
        assert reading.threshold is None or reading.estimate > reading.threshold
    assert len(tested) > len(readings) / 2


@pytest.mark.parametrize(
    ("statistic", "settings"),
    [
        ("energy", {"bandwidth": 1e4}),
        ("mmd", {"block": 10}),
        ("mmd", {"boundary": "martingale", "bandwidth": 100}),
        ("mmd", {"mode": "watch"}),
        ("mmd", {"null": 0, "limits": (0, 1)}),
    ],
)
def test_tails_serve_every_setting(statistic, settings):
    x, y = more_errors(np.random.default_rng(2), 8000)
    change = crossing(Monitor(statistic, **settings), -x, -y).change
    assert (change.column, change.measure, change.level, change.tested) == (1, "below", 0, True)


@pytest.mark.parametrize("settings", [{"weights": "data"}, {"limits": (0, 0.02)}])
def test_the_papers_weights_and_limits_alone_have_no_tails(settings):
    assert crossing(Monitor("mmd", **settings), *timeouts(np.random.default_rng(3), 8000)) is None


def test_the_p_value_is_the_least_alpha_at_which_the_tails_cross():
    arms = more_errors(np.random.default_rng(4), 1500)
    p_value = fed("mmd", *arms).reading().p_value
    assert fed("mmd", *arms, alpha=p_value * 1.001).events()[0].reading.change.tested
    assert not fed("mmd", *arms, alpha=p_value / 1.001).crossings


def test_shards_count_the_tails_of_every_row_once():
    (x, y), cluster = timeouts(np.random.default_rng(5), 9000), Cluster(Monitor("mmd"), 3)
    for at in range(0, 9000, 600):
        change = cluster.update(x[at : at + 600], y[at : at + 600]).change
    assert change.tested
    shares = [np.mean(arm > change.level) for arm in (x, y)]
    assert [change.x, change.y] == pytest.approx(shares, abs=1.5 / 9000)


def test_tails_are_tested_against_a_reference():
    known, live = more_errors(np.random.default_rng(6), 10_000)
    quiet = fed("mmd", more_errors(np.random.default_rng(7), 2000)[0], reference=known).reading()
    assert quiet.estimate < quiet.threshold
    reading = crossing(Monitor("mmd", reference=known), live[:4000])
    shares = known[:, 1].mean(), live[: reading.n, 1].mean()
    assert astuple(reading.change) == pytest.approx((1, "above", *shares, 0, True))


@pytest.mark.parametrize("referenced", [False, True])
def test_watch_mode_dates_a_change_in_the_tails_and_clears(referenced):
    errors = []
    for rng in generators(5, 8):
        (x, bad), y = more_errors(rng, 80_000), more_errors(rng, 80_000)[0]
        y[30_000:35_000] = bad[:5000]
        monitor = Monitor("mmd", mode="watch", alpha=1e-3, reference=x if referenced else None)
        monitor.update(*([y] if referenced else [x, y]))
        crossed, _ = monitor.events()
        assert crossed.reading.change.tested
        errors.append(abs(crossed.reading.onset - 30_000) / (crossed.reading.n - 30_000))
    assert np.median(errors) < 0.35


def test_a_category_that_warm_up_never_saw_is_tested_and_named():
    rng = np.random.default_rng(9)
    x, y = rng.choice(["200", "301", "404"], (2, 6000))
    y[1000:][rng.random(5000) < 0.01] = "503"
    change = crossing(Monitor("mmd"), x, y).change
    assert (change.measure, change.level, change.x, change.tested) == ("category", "503", 0, True)


def test_rounding_to_single_precision_moves_no_tail():
    x, y = np.round(latencies(np.random.default_rng(10), (2, 20_000)) / 500, 1)
    assert not fed("mmd", x, y.astype(np.float32), alpha=1e-3).crossings


def described(x, y, **settings):
    """With limits alone there is no test, so this is the description of all the rows."""
    return fed("mmd", x, y, limits=(0, 2), block=1, **settings).reading().change


@pytest.mark.parametrize("weights", ["joint", "data"])
def test_a_mean_and_a_spread_are_given_in_raw_units(weights):
    x, y = np.random.default_rng(11).normal([0, 5e6, 3], [1, 100, 1e-3], (2, 5000, 3))
    shifted, wider = np.add(y, [0, 40, 0]), (y - 3) * [1, 1, 1.5] + 3
    expected = (1, "mean", x[:, 1].mean(), shifted[:, 1].mean(), None, False)
    assert astuple(described(x, shifted, weights=weights)) == pytest.approx(expected, abs=1e-2)
    expected = (2, "spread", x[:, 2].std(), wider[:, 2].std(), None, False)
    assert astuple(described(x, wider, weights=weights)) == pytest.approx(expected, abs=1e-6)


def test_the_mean_of_a_compressed_column_is_the_raw_one_also_against_a_reference():
    x, y = np.random.default_rng(12).normal(size=(2, 5000))
    x[::100] = y[::100] = 20
    expected = pytest.approx((0, "mean", x.mean(), y.mean() + 1, None, False), abs=1e-4)
    assert astuple(described(x, y + 1)) == expected
    assert astuple(fed("mmd", y + 1, reference=x, weights="data").reading().change) == expected


def test_errors_timeouts_and_purchases_are_given_as_shares():
    rng, n = np.random.default_rng(13), 5000
    errors = 1.0 * (rng.random((2, n)) < [[0.001], [0.1]])
    purchases = (rng.random(n) < 0.02) * rng.lognormal(3, 1, n), np.zeros(n)
    for (x, y), gap in ((errors, 0.1), (timeouts(rng, n, 0.08), 0.08), (purchases, -0.02)):
        change = described(x, y)
        assert (change.measure, change.tested) == ("above", False)
        shares = [np.mean(arm > change.level) for arm in (x, y)]
        assert [change.x, change.y] == pytest.approx(shares, abs=2 / n)
        assert change.y - change.x == pytest.approx(gap, rel=0.25)
    change = described(*np.where(errors, "error", "ok"))
    assert astuple(change) == pytest.approx((0, "category", *errors.mean(axis=1), "error", False))
