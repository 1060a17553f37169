"""Rows that depend on each other are absorbed by blocks, or named."""

import numpy as np
import pytest

from tests.core import oracle
from tests.core.streams import ar1, at_most, coin_swapped, crosses, fed, generators, table


@pytest.mark.parametrize(
    ("statistic", "arms", "settings"), [("mmd", 2, {}), ("gmd", 1, {"null": oracle.GMD_NORMAL})]
)
def test_blocks_keep_errors_near_alpha_on_ar1(statistic, arms, settings):
    streams = [[ar1(rng, 6000) for _ in range(arms)] for rng in generators(50, 1)]
    assert sum(crosses(statistic, *s, **settings) for s in streams) <= at_most(50, 0.05)
    without = sum(crosses(statistic, *s, **settings, block=1) for s in streams[:20])
    assert without > at_most(20, 0.05)


def test_a_shift_is_still_found_in_blocks():
    for rng in generators(5, 2):
        reading = fed("mmd", ar1(rng, 15_000), ar1(rng, 15_000) + 0.3).reading()
        assert (reading.status, reading.block > 10) == ("crossed", True)


@pytest.mark.parametrize("statistic", ["variance", "gmd", "mmd"])
def test_independent_rows_lose_nothing(statistic):
    pairs = [rng.laplace(size=(2, 400)) for rng in generators(100, 3)]
    readings = [fed(statistic, x, y + 1).reading() for x, y in pairs]
    assert sum(r.block > 1 or r.warning is not None for r in readings) <= at_most(100, 0.003)
    assert fed(statistic, *pairs[0]).reading() == fed(statistic, *pairs[0], block=1).reading()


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
    hours, alarms = np.arange(8000), 0
    for rng in generators(10, 6):
        seasonal = 10 * np.sin(hours / 4) + hours / 50 + rng.normal(size=(2, 8000))
        alarms += crosses("mmd", *seasonal, mode=mode)
        alarms += crosses("mmd", *coin_swapped(rng, *temperatures), mode=mode)
    assert alarms <= at_most(20, 0.05)
