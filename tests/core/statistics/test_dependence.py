"""Rows that depend on each other are absorbed by blocks, or named."""

from unittest import mock

import numpy as np
import pytest

from pairwatch.summaries import dependence
from tests.core import oracle
from tests.core.streams import (
    ar1,
    assert_keeps_alpha,
    at_most,
    coin_swapped,
    crosses,
    fed,
    generators,
    runs_to_detect,
    table,
)


@pytest.mark.parametrize(
    ("statistic", "arms", "settings"), [("mmd", 2, {}), ("gmd", 1, {"null": oracle.GMD_NORMAL})]
)
def test_blocks_keep_errors_near_alpha_on_ar1(statistic, arms, settings):
    def errs(rng, block="auto"):
        return crosses(statistic, *(ar1(rng, 6000) for _ in range(arms)), **settings, block=block)

    assert_keeps_alpha(errs, detects=0.2, key=1)
    assert sum(errs(rng, block=1) for rng in generators(20, 1)) > at_most(20, 0.05)


def test_dependence_too_weak_for_blocks_widens_the_joint_threshold():
    """With phi 0.2 the variance of a mean is 1.5 times as large."""
    rng = np.random.default_rng(7)
    x, y = ar1(rng, 20_000, 0.2), ar1(rng, 20_000, 0.2)
    order = rng.permutation(20_000)
    weak, none = (fed("mmd", a, b, block=1).reading() for a, b in ((x, y), (x[order], y[order])))
    assert 1.3 < weak.threshold / none.threshold < 1.7


def test_a_shift_is_still_found_in_blocks():
    for rng in generators(5, 2):
        reading = fed("mmd", ar1(rng, 15_000), ar1(rng, 15_000) + 0.3).reading()
        assert (reading.status, reading.block > 10) == ("crossed", True)


@pytest.mark.parametrize("statistic", ["variance", "gmd", "mmd"])
def test_independent_rows_lose_nothing(statistic):
    """The check of blocks fails nine times in ten if 7% of runs get them, or a warning."""

    def suspected(rng):
        x, y = rng.laplace(size=(2, 400))
        reading = fed(statistic, x, y + 1).reading()
        return reading.block > 1 or reading.warning is not None

    runs = runs_to_detect(0.07, 0.003)
    assert sum(map(suspected, generators(runs, 3))) <= at_most(runs, 0.003)
    with mock.patch.object(dependence, "EVIDENCE", dependence.EVIDENCE / 2):
        assert sum(map(suspected, generators(runs, 3))) > at_most(runs, 0.003)
    x, y = np.random.default_rng(3).laplace(size=(2, 400))
    assert fed(statistic, x, y).reading() == fed(statistic, x, y, block=1).reading()


def test_dependence_in_one_column_of_twenty_is_noticed():
    rng = np.random.default_rng(4)
    x, y = rng.normal(size=(2, 400, 20))
    x[:, 3], y[:, 3] = ar1(rng, 400, 0.95), ar1(rng, 400, 0.95)
    assert fed("mmd", x, y).reading().block > 1


@pytest.mark.parametrize(("statistic", "arms"), [("gmd", 1), ("variance", 2), ("mmd", 2)])
def test_hourly_temperatures_are_named(statistic, arms):
    temperatures = table("weather")["temp_ewr"], table("weather")["temp_jfk"]
    reading = fed(statistic, *temperatures[:arms]).reading()
    assert reading.dependence > 0.25
    assert "set block to" in reading.warning


def test_weak_but_lasting_dependence_is_named():
    rng = np.random.default_rng(5)
    x = rng.normal(size=100_000) * np.exp(0.1 * ar1(rng, 100_000, 0.99))
    reading = fed("variance", x, block=1).reading()
    assert reading.dependence < 0.06
    assert "wanders" in reading.warning


@pytest.mark.parametrize("mode", ["experiment", "watch"])
def test_seasons_and_trends_that_both_arms_share_raise_no_alarm(mode):
    temperatures = table("weather")["temp_ewr"], table("weather")["temp_jfk"]
    hours = np.arange(8000)

    def seasonal(rng):
        arms = 10 * np.sin(hours / 4) + hours / 50 + rng.normal(size=(2, 8000))
        return crosses("mmd", *arms, mode=mode)

    def real(rng):
        return crosses("mmd", *coin_swapped(rng, *temperatures), mode=mode)

    for alarms in (seasonal, real):
        assert_keeps_alpha(alarms, detects=0.4, key=6, narrow=0.4)
