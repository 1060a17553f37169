"""Watch mode screens windows by their means alone, which changes nothing that it shows."""

from unittest import mock

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.detectors import restarts
from pairwatch.detectors.sequential import SequentialTest, band_margin
from pairwatch.rows.view import RowsView
from pairwatch.statistics.model import Carry
from pairwatch.statistics.ustatistic.model import UStatistic
from tests.core.cases import CASES

LINEAR = ["variance", "one variance", "covariance", "kendall", "gmd in blocks"]
LINEAR += ["one gmd with limits", "gmd with a reference", "mmd by lags"]


@pytest.mark.parametrize("name", LINEAR)
def test_the_screen_has_the_true_estimate_and_is_never_too_wide(name):
    case = CASES[name]
    model, carry, stretches = case.model(), Carry(), []
    for seed, (rows, move) in enumerate([(700, 0), (350, 0.5), (70, 300)]):
        arms = case.rows(rows, seed, change_at=200)
        summary, carry = model.summarise(RowsView(np.column_stack(arms) + move), carry)
        stretches.insert(0, summary)
        whole = sum(stretches[-2::-1], stretches[-1])
        variance = model.variance(whole)
        for floor in (0, variance / 2, 2 * variance):
            band = model.narrowest(stretches, floor)
            true = SequentialTest(model, whole, None, 1e-3, floor)
            least, estimate, most = true.interval()
            low, high = band.interval(model.plan.settings.alpha, 1e-3)
            assert band.estimate == pytest.approx(estimate, rel=1e-9)
            assert min(low - least, most - high) >= -1e-9 * abs(estimate)
            assert band_margin(model, band, 0.2, 1e-3) > 0 or true.margin(0.2) <= 0
        if not case.reference:
            assert (low, high) == pytest.approx((least, most), rel=1e-6)
            assert (band_margin(model, band, 0.2, 1e-3) > 0) == (true.margin(0.2) > 0)


def watched(monitor, arms):
    """All that a monitor shows along a stream, and how many closer looks it took."""
    shown = []
    with mock.patch.object(restarts, "SequentialTest", wraps=SequentialTest) as looks:
        for at in range(0, len(arms[0]), 1500):
            monitor.update(*(arm[at : at + 1500] for arm in arms))
            shown.append(monitor.reading())
    return (shown, monitor.to_bytes()), looks.call_count


def assert_the_screen_leaves_no_trace(monitor, *arms):
    screened, few = watched(monitor.copy(), arms)
    with mock.patch.object(UStatistic, "narrowest", return_value=None):
        plain, many = watched(monitor, arms)
    assert screened == plain
    assert few < many / 2


@pytest.mark.parametrize("name", LINEAR)
def test_the_screen_spares_most_closer_looks_and_changes_no_crossing(name):
    monitor = CASES[name].monitor(mode="watch", alpha=1e-3)
    assert_the_screen_leaves_no_trace(monitor, *CASES[name].rows(50_000, change_at=40_123))
    assert [event.reading.n > 40_123 for event in monitor.events()] == [True]


def test_the_screen_changes_no_window_shown_on_heavy_tails_or_after_a_shift():
    z = np.random.default_rng(0).normal(size=60_000)
    tails = Monitor("variance", mode="watch", limits=(0, 1000))
    assert_the_screen_leaves_no_trace(tails, np.exp(1.5 * z))
    shift = Monitor("gmd", mode="watch", limits=(0, 10))
    assert_the_screen_leaves_no_trace(shift, z * np.repeat([1, 2], [45_000, 15_000]))
    assert shift.reading().window_start > 40_000
