"""Error rates and power, by simulation. `benchmarks/` has the same with far more runs."""

import numpy as np
import pytest

from tests.core import oracle
from tests.core.cases import product
from tests.core.streams import (
    at_most,
    coin_swapped,
    crosses,
    ever_misses,
    fed,
    generators,
    stop,
    table,
)

MIX = np.linalg.cholesky([[1, 0.6], [0.6, 1]]).T


@pytest.mark.parametrize(
    ("statistic", "draw", "truth", "boundary"),
    [
        ("variance", lambda rng: rng.laplace(size=1500), 2, "gm"),
        ("variance", lambda rng: rng.integers(0, 2, 1500), 0.25, "gm"),
        ("gmd", lambda rng: rng.normal(size=1500), oracle.GMD_NORMAL, "gm"),
        ("gmd", lambda rng: rng.exponential(size=1500), 1, "lil"),
        ("spatial_kendall", lambda rng: rng.normal(size=(1500, 2)) @ MIX, 1 / 6, "gm"),
    ],
)
def test_intervals_miss_within_alpha(statistic, draw, truth, boundary):
    settings = {"null": truth, "boundary": boundary}
    misses = sum(crosses(statistic, draw(rng), **settings) for rng in generators(120, 1))
    assert misses <= at_most(120, 0.05)


@pytest.mark.parametrize(
    ("statistic", "settings"),
    [
        ("gmd", {}),
        ("mmd", {}),
        ("mmd", {"boundary": "lil", "weights": "polynomial"}),
        ("energy", {"weights": "exponential"}),
        (product, {"regime": "degenerate"}),
    ],
)
def test_false_alarms_stay_within_alpha(statistic, settings):
    arms = (rng.standard_t(10, (2, 1500)) for rng in generators(80, 2))
    assert sum(crosses(statistic, *pair, **settings) for pair in arms) <= at_most(80, 0.05)


def test_independent_columns_raise_no_alarm_and_a_parabola_does():
    pairs = [rng.standard_t(5, (2, 1000)) for rng in generators(30, 3)]
    assert sum(crosses("independence", x, y) for x, y in pairs) <= at_most(30, 0.05)
    assert all(crosses("independence", x, y + x**2 / 2) for x, y in pairs[:5])


@pytest.mark.parametrize("settings", [{}, {"bandwidth": 1}, {"bandwidth": 1, "boundary": "lil"}])
def test_power_on_the_papers_shift(settings):
    pairs = (rng.normal(size=(2, 2000)) for rng in generators(100, 4))
    assert sum(stop("mmd", x, y + 0.3, **settings) <= 2000 for x, y in pairs) >= 97


def test_eight_columns_each_shifted_a_little():
    pairs = (rng.normal(size=(2, 12_000, 8)) for rng in generators(40, 5))
    late = sum(stop("mmd", x[:5000], y[:5000] + 0.06) > 5000 for x, y in pairs)
    assert late <= at_most(40, 0.5)


@pytest.mark.parametrize("columns", [64, 256])
def test_many_columns_raise_no_false_alarm(columns):
    """With only the leading eigenvalues, nearly every such run alarms."""
    pairs = (rng.normal(size=(2, 900, columns)) for rng in generators(10, 6))
    assert sum(crosses("mmd", x, y) for x, y in pairs) <= at_most(10, 0.05)


def test_a_spectrum_that_changes_raises_no_false_alarm():
    """With the spectrum of the first rows, every run of either kind alarms."""
    rain = table("weather")["precip_ewr"], table("weather")["precip_jfk"]
    noise = np.geomspace(0.01, 3, 5000)
    wet = sum(crosses("mmd", *coin_swapped(rng, *rain)) for rng in generators(20, 7))
    noisy = (rng.normal(size=(2, 5000)) * noise for rng in generators(20, 8))
    assert wet <= at_most(20, 0.05)
    assert sum(crosses("mmd", x, y, bandwidth=1) for x, y in noisy) <= at_most(20, 0.05)


@pytest.mark.parametrize("shift", [0, 0.3, 1])
def test_the_mmd_interval_holds_whether_or_not_the_arms_differ(shift):
    """The one-sided set of Algorithm 2 misses in 29% and 48% of runs under these shifts."""
    pairs = (rng.normal(size=(2, 2000)) for rng in generators(40, 9))
    monitors = (fed("mmd", x, y + shift, bandwidth=1) for x, y in pairs)
    assert sum(ever_misses(m, oracle.mmd_of_shift(shift)) for m in monitors) <= at_most(40, 0.05)


def test_a_signed_spectrum_is_bounded_on_both_sides():
    def signed(a, b):
        return a[:, 0] * b[:, 0] - a[:, 1] * b[:, 1]

    rows = [rng.normal(size=(1000, 2)) for rng in generators(60, 10)]
    assert sum(crosses(signed, x, regime="degenerate") for x in rows) <= at_most(60, 0.05)
    monitor = fed(signed, rows[0] + [0, 0.3], regime="degenerate")
    reading = monitor.events()[0].reading
    assert reading.estimate < reading.threshold < 0
    assert sorted(monitor.details().eigenvalues) == pytest.approx([-1, 1], rel=0.25)


def test_a_degenerate_kernel_whose_landmarks_are_blind_still_crosses():
    x = np.concatenate((np.zeros(500), np.random.default_rng(0).normal(1, 1, 1000)))
    assert crosses(product, x, regime="degenerate")


MARTINGALE = {"boundary": "martingale", "start": 20, "bandwidth": 1}


@pytest.mark.parametrize(("shift", "scale"), [(0.3, 1), (0, 1.3)])
def test_the_martingale_stops_early(shift, scale):
    pairs = (rng.normal(size=(2, 3000)) for rng in generators(30, 11))
    stops = [stop("mmd", x, scale * y + shift, step=20, **MARTINGALE) for x, y in pairs]
    # Stopping times have a standard deviation of about 200.
    assert np.mean(stops) <= 360 + 3 * 200 / np.sqrt(30)


def test_the_martingale_holds_from_twenty_rows_of_any_law():
    """Heavy tails, a trend and a growing scale, at an alpha where errors can be counted."""
    pairs = (rng.standard_cauchy((2, 60)) * np.arange(60) for rng in generators(100, 12))
    settings = {"boundary": "martingale", "start": 20, "alpha": 0.2}
    assert sum(crosses("mmd", x, y, **settings) for x, y in pairs) <= at_most(100, 0.2)


def test_a_family_shares_one_alpha():
    """At alpha 0.5 each, a family of ten would nearly always have a false alarm."""
    families = [rng.normal(size=(10, 2, 420)) for rng in generators(40, 13)]

    def alarms(**settings):
        return sum(any(crosses("variance", x, y, **settings) for x, y in f) for f in families)

    assert alarms(alpha=0.5, family=10) <= at_most(40, 0.5) / 2 < alarms(alpha=0.5)
