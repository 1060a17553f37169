"""Live rows against a fixed sample."""

import numpy as np
import pytest

from pairwatch import InputError, Monitor, SettingError
from tests.core import oracle
from tests.core.streams import assert_keeps_alpha, crosses, fed


def test_ten_million_rows_of_the_same_law_raise_no_alarm():
    rng = np.random.default_rng(0)
    monitor = Monitor("mmd", reference=rng.normal(size=1000))
    for _ in range(10):
        monitor.update(rng.normal(size=1_000_000))
    reading = monitor.reading()
    assert (reading.n, monitor.crossings, reading.low) == (10_000_000, 0, 0)
    assert reading.high > 1e-3, "the reference's own error must stay in the interval"


@pytest.mark.parametrize("statistic", ["mmd", "variance", "gmd"])
def test_small_references_cause_no_false_alarms(statistic):
    """Taken for the population, 100 rows would be told from 5,000 of their law most of the time."""

    def alarms(rng):
        return crosses(statistic, rng.normal(size=5000), reference=rng.normal(size=100))

    assert_keeps_alpha(alarms, detects=0.3, key=1, narrow=0.15)


def test_the_estimate_is_the_two_sample_statistic():
    rng = np.random.default_rng(2)
    reference, x = rng.normal(size=500), rng.normal(0.6, 1.3, 900)

    def k(a, b):
        return np.exp(-(np.subtract.outer(a, b) ** 2) / 2)

    within = oracle.u_statistic(k(x, x)) + oracle.u_statistic(k(reference, reference))
    reading = fed("mmd", x, reference=reference, bandwidth=1).reading()
    assert reading.estimate == pytest.approx(within - 2 * k(x, reference).mean(), rel=0.01)
    assert reading.status == "crossed"
    spread = fed("variance", x, reference=reference).reading().estimate
    assert spread == pytest.approx(x.var(ddof=1) - reference.var(ddof=1))


def test_a_sorted_reference_biases_nothing():
    rng = np.random.default_rng(3)
    reading = fed("gmd", rng.normal(size=5000), reference=np.sort(rng.normal(size=2000))).reading()
    assert (reading.status, reading.estimate) == ("undecided", pytest.approx(0, abs=0.1))
    assert "shuffle them" in reading.warning


def test_the_moved_column_is_ranked_and_drawn_against_the_reference():
    rng = np.random.default_rng(4)
    live = rng.normal(size=(3000, 5)) + np.array([0, 0, 0, 1, 0])
    monitor = fed("mmd", live, reference=rng.normal(size=(1000, 5)))
    histogram = monitor.details().histograms[0]
    assert monitor.reading().ranking[0] == histogram.column == 3
    assert (sum(histogram.x), sum(histogram.y)) == (1000, 2000)


def test_what_does_not_fit_is_refused():
    rows = np.arange(200.0)
    with pytest.raises(SettingError, match="at least 100 rows, got 5"):
        Monitor("mmd", reference=rows[:5])
    with pytest.raises(SettingError, match="reference cannot be used with independence"):
        Monitor("independence", reference=rows)
    with pytest.raises(InputError, match="takes x alone"):
        Monitor("mmd", reference=rows).update(rows, rows)
