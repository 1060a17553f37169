"""Late changes: found, dated, held and cleared."""

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.detectors.restarts import RestartedTest
from pairwatch.detectors.watch import FIRST_SHARE
from tests.core import oracle
from tests.core.streams import assert_keeps_alpha, crosses, fed, generators


@pytest.fixture(scope="module")
def quiet():
    monitor = fed("mmd", *np.random.default_rng(0).normal(size=(2, 1_000_000)), mode="watch")
    assert monitor.crossings == 0
    return monitor


def test_a_shift_after_a_million_quiet_pairs_is_found_soon_and_dated(quiet):
    delays, errors = [], []
    for rng in generators(25, 1):
        monitor = quiet.copy()
        monitor.update(*rng.normal(size=(2, rng.integers(6400))))
        onset, (x, y) = monitor.n, rng.normal(size=(2, 9000))
        monitor.update(x, y + 0.3)
        delays.append(monitor.reading().crossed_at - onset)
        errors.append(abs(monitor.reading().onset - onset))
    assert 0 < np.median(delays) <= 1800
    assert np.median(errors) < 500


@pytest.mark.parametrize("lasts", [6000, 100_000])
def test_it_stays_crossed_while_the_shift_lasts_and_then_clears(quiet, lasts):
    for rng in generators(3, 2):
        monitor, (x, y) = quiet.copy(), rng.normal(size=(2, lasts))
        monitor.update(x, y + 0.3)
        during = monitor.reading()
        assert [event.kind for event in monitor.events()] == ["crossed"]
        assert during.window_start > 1_000_000
        assert during.estimate > during.threshold
        monitor.update(*rng.normal(size=(2, 30_000)))
        after = monitor.reading()
        assert [event.kind for event in monitor.events()] == ["crossed", "cleared"]
        assert (after.status, after.crossed_at, after.onset) == ("undecided", None, None)
        assert after.p_value > 0.05
        assert after.high < 0.005
        monitor.update(x[:6000], 2 * y[:6000])
        assert (monitor.reading().status, monitor.crossings) == ("crossed", 2)


def test_all_windows_ever_share_at_most_alpha():
    levels = sum(RestartedTest.opened(level, 0, 0, 0).window.share for level in range(40))
    first = RestartedTest.opened(0, 0, 0, 0).window.share
    numbers = (
        sum(RestartedTest.opened(0, number, 0, 0).window.share for number in range(100_000)) / first
    )
    assert 0.4 < levels * numbers <= 0.5
    assert FIRST_SHARE < 0.5


@pytest.mark.parametrize(
    ("statistic", "arms", "settings"),
    [("mmd", 2, {}), ("variance", 1, {"null": 2}), ("gmd", 1, {"null": 1.5})],
)
def test_false_alarms_stay_within_alpha(statistic, arms, settings):
    def alarms(rng):
        return crosses(statistic, *rng.laplace(size=(arms, 30_000)), mode="watch", **settings)

    assert_keeps_alpha(alarms, detects=0.25, key=3)


@pytest.mark.parametrize("scale", [0.6, 1.5])
def test_a_spread_leaves_its_limits_and_comes_back(scale):
    rng = np.random.default_rng(4)
    monitor = fed("gmd", rng.normal(size=100_000), mode="watch", limits=(0.9, 1.3))
    assert monitor.reading().status == "within"
    monitor.update(scale * rng.normal(size=8000))
    reading = monitor.reading()
    assert reading.crossed_at < 103_000
    assert reading.onset == pytest.approx(100_000, abs=800)
    assert reading.low < scale * oracle.GMD_NORMAL < reading.high
    monitor.update(rng.normal(size=20_000))
    assert monitor.reading().status == "within"


def test_one_wild_value_does_not_blind_later_windows():
    rng = np.random.default_rng(5)
    x, y = rng.normal(size=(2, 40_000))
    x[5000] = 1e30
    y[30_000:] *= 1.5
    assert 30_000 < fed("variance", x, y, mode="watch").reading().crossed_at < 34_000


def test_a_change_part_way_is_not_called_dependence():
    x, y = np.random.default_rng(6).normal(size=(2, 8000))
    for mode in ("experiment", "watch"):
        monitor = Monitor("mmd", mode=mode)
        monitor.update(x, y + 5 * (np.arange(8000) >= 4000))
        assert monitor.events()[0].reading.warning is monitor.reading().warning is None


def test_readings_follow_a_change_that_stays_within_the_limits():
    rng = np.random.default_rng(7)
    x = rng.normal(size=300_000) * np.repeat([1, 1.35], [200_000, 100_000])
    reading = fed("variance", x, mode="watch", limits=(0.5, 2)).reading()
    assert reading.low < 1.35**2 < reading.high
    x[5000] = 1e4
    assert fed("variance", x[:150_000], mode="watch", limits=(0.5, 2)).reading().status == "within"


def test_with_a_null_and_limits_the_change_is_dated_by_what_crossed():
    x, y = np.random.default_rng(8).normal(size=(2, 80_000))
    monitor = fed(
        "mmd", x, y + 0.1 * (np.arange(80_000) > 20_000), mode="watch", null=0, limits=(0, 0.5)
    )
    (event,) = monitor.events()
    assert abs(event.reading.onset - 20_000) < (event.reading.n - 20_000) / 2


def test_a_wider_arm_is_found_after_both_have_moved_far():
    x, y = np.random.default_rng(9).normal(size=(2, 8000))
    level, wider = 30 * (np.arange(8000) > 1000), np.repeat([1, 1.5], 4000)
    assert 4000 < fed("mmd", x + level, y * wider + level, mode="watch").reading().crossed_at < 7000
