"""What holds for every statistic, in both modes."""

import json
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pytest

from pairwatch import InputError, Monitor
from pairwatch.report.verdict import verdict
from pairwatch.settings import STATISTICS
from pairwatch.statistics.statistic import look_up
from tests.core import oracle
from tests.core.cases import CASES

pytestmark = pytest.mark.parametrize("mode", ["experiment", "watch"])


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def everything(monitor):
    return monitor.reading(), monitor.history(), monitor.events(), monitor.details()


@pytest.mark.parametrize("name", STATISTICS)
def test_the_estimate_is_the_batch_statistic_at_every_prefix(name, mode):
    """Lags add an error of about 0.11 half-widths, and features less; a third of one is allowed."""
    x, y = CASES[name].rows(1500, change_at=0)
    settings = {"bandwidth": 1} if look_up(name).degenerate else {}
    monitor = CASES[name].monitor(mode=mode, start=200, limits=(-1e9, 1e9), **settings)
    for begin, end in pairwise([0, 200, 203, 450, 1001, 1500]):
        monitor.update(x[begin:end], y[begin:end])
        reading, expected = (
            monitor.reading(),
            oracle.batch(name, x[:end], y[:end], monitor.settings.q),
        )
        assert reading.high - reading.low < 10
        assert reading.estimate == pytest.approx(expected, abs=(reading.high - reading.low) / 6)


def test_batches_and_saves_leave_no_trace(case, mode, tmp_path):
    arms = case.rows(4000, change_at=2000)
    whole, pieces = case.monitor(mode=mode), case.monitor(mode=mode)
    whole.update(*arms)
    cuts = [0, 1, 2, 5, 5, 399, 400, 401, 500, 1777, 1778, 2100, 3000, 3999, 4000]
    for begin, end in pairwise(cuts):
        pieces.update(*(arm[begin:end] for arm in arms))
        assert pieces.reading().n == end
        pieces.save(tmp_path / "state")
        pieces = Monitor.load(tmp_path / "state", case.kernel)
    assert whole.reading().status == "crossed"
    assert everything(pieces) == everything(whole)


def test_a_change_crosses_and_no_change_does_not(case, mode):
    monitor = case.monitor(mode=mode, alpha=1e-4)
    arms = case.rows(6000, change_at=2000)
    monitor.update(*(arm[:2000] for arm in arms))
    quiet = monitor.reading()
    assert (quiet.crossed_at, quiet.warning, quiet.ranking) == (None, None, ())
    assert quiet.p_value > 1e-4
    monitor.update(*(arm[2000:] for arm in arms))
    (event,) = monitor.events()
    reading = monitor.reading()
    assert (reading.status, event.kind) == ("crossed", "crossed")
    assert 2000 < reading.crossed_at == event.reading.n
    assert reading.p_value <= event.reading.p_value <= 1e-4
    assert reading.low <= reading.estimate <= reading.high
    if event.reading.threshold is not None:
        assert event.reading.estimate > event.reading.threshold
    assert f"{reading.crossed_at:,}" in verdict(reading, monitor.settings)
    json.dumps([asdict(reading), asdict(monitor.details())], allow_nan=False)


def test_five_rows_give_no_verdict(case, mode):
    monitor = case.monitor(mode=mode)
    assert monitor.reading().estimate is None
    monitor.update(*case.rows(5))
    r = monitor.reading()
    assert (r.n, r.status) == (5, "warming")
    assert {r.low, r.high, r.threshold, r.p_value, r.crossed_at} == {None}


@pytest.mark.parametrize("seen", [0, 100, 700])
def test_a_bad_batch_changes_nothing(case, mode, seen):
    monitor = case.monitor(mode=mode)
    monitor.update(*case.rows(seen))
    before = monitor.to_bytes()
    for bad in (np.nan, np.inf, 1e308):
        arms = case.rows(900, seed=1)
        arms[-1][-1] = bad
        with pytest.raises(InputError, match="in row 899"):
            monitor.update(*arms)
    assert monitor.to_bytes() == before


def test_the_caller_may_reuse_its_arrays(case, mode):
    monitor, arms = case.monitor(mode=mode), case.rows(403)
    monitor.update(*(arm[:100] for arm in arms))
    twin = monitor.copy()
    twin.update(*(arm[100:].copy() for arm in arms))
    expected = twin.reading()
    assert monitor.n == 100
    for arm in arms:
        arm[:100] = 0
    monitor.update(*(arm[100:] for arm in arms))
    for arm in arms:
        arm[:] = 0
    assert monitor.reading() == expected


def test_constant_rows_and_huge_values_give_finite_readings(case, mode):
    monitor = case.monitor(mode=mode)
    monitor.update(*(np.full_like(arm, 0.1) for arm in case.rows(600)))
    json.dumps(asdict(monitor.reading()), allow_nan=False)
    monitor.update(*(1e49 * arm for arm in case.rows(600)))
    json.dumps([asdict(monitor.reading()), asdict(monitor.details())], allow_nan=False)
