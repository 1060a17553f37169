"""The quick ways give what the plain ones would: rows read in place, and windows screened."""

import weakref
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import InputError, Monitor
from pairwatch.estimators.fourier import Fourier
from pairwatch.estimators.scaling import Scaling
from pairwatch.evidence.evidence import Evidence
from pairwatch.judges import ladder
from pairwatch.pieces import Pieces
from pairwatch.summaries.cloud import Cloud
from tests.core.cases import CASES
from tests.core.streams import fed

ROWS = st.integers(0, 6)
LINEAR = ["variance", "one variance", "covariance", "kendall", "gmd in blocks"]
LINEAR += ["one gmd with limits", "gmd with a reference", "mmd by lags"]


@given(ROWS, ROWS, ROWS, st.sampled_from([(2,), (1, 3)]))
def test_pieces_are_the_rows_that_they_stand_for(held, lent, cut, widths):
    rows = np.arange(float((held + lent) * sum(widths))).reshape(-1, sum(widths))
    arms = tuple(np.hsplit(rows[held:], widths[:-1]))
    parts = Pieces.of(rows[:held] if held else None, arms).split(cut)
    for part, expected in zip(parts, (rows[:cut], rows[cut:]), strict=True):
        assert len(part) == len(expected)
        np.testing.assert_array_equal(part.copied(), expected)
        sides = part.sides(widths[0])[: len(widths)]
        np.testing.assert_array_equal(np.hstack([*map(np.vstack, sides)]), expected)
        assert not np.shares_memory(part.copied(), rows)


def strided(rows):
    return np.repeat(rows, 2, axis=1)[:, ::2]


@pytest.mark.parametrize("arrange", [np.array, np.asfortranarray, strided])
@pytest.mark.parametrize("statistic", ["mmd", "variance", "independence"])
def test_wide_batches_are_neither_changed_nor_kept_and_leave_no_trace(statistic, arrange):
    x, y = np.random.default_rng(0).standard_t(3, size=(2, 2500, 40))
    y[1000:] += 3 * x[1000:] + 2
    whole, pieces = fed(statistic, x, y, start=600), Monitor(statistic, start=600)
    for begin, end in pairwise([0, 3, 700, 701, 705, 1800, 2500]):
        arms = [arrange(arm[begin:end].copy()) for arm in (x, y)]
        alive = [weakref.ref(arm if arm.base is None else arm.base) for arm in arms]
        arms[0].flags.writeable = arms[1].flags.writeable = False
        pieces.update(*arms)
        del arms
        assert [ref() is None for ref in alive] == [True, True]
    assert whole.reading().status == "crossed"
    assert (pieces.to_bytes(), pieces.details()) == (whole.to_bytes(), whole.details())


@pytest.mark.parametrize("rows", [2, 900])
def test_the_first_bad_value_is_named_whether_or_not_the_batch_fills_a_chunk(rows):
    x, y = np.zeros((2, rows, 20))
    x[1, 0], y[0, 19] = np.inf, np.nan
    with pytest.raises(InputError, match=r"y must be finite.* nan in row 0, column 19"):
        Monitor("mmd").update(x, y)


@pytest.mark.parametrize("columns", [1, 5, 16, 100])
@pytest.mark.parametrize(("origin", "outlier"), [(0, 20), (1e9, 20), (0, 1e45)])
def test_scaling_follows_its_formula_in_every_precision_and_order(columns, origin, outlier):
    rng = np.random.default_rng(1)
    rows = origin + rng.normal(size=(777, columns))
    rows[5] += outlier
    centre, scale = origin + rng.normal(size=columns), rng.uniform(0.5, 2, columns)
    compress = np.arange(columns) % 2 == 0
    plain = (rows - centre) / scale
    bent = np.sign(plain) * (4 + np.log(np.abs(plain) / 4))
    scaled = Scaling(centre, scale, (), compress * 1.0)(rows[:3], rows[:0], rows[3:])
    expected = np.where(compress & (np.abs(plain) > 4), bent, plain)
    np.testing.assert_allclose(scaled, expected, rtol=1e-6, atol=1e-6)
    assert scaled.dtype == (np.float32 if outlier == 20 else np.float64)


@pytest.mark.parametrize("columns", [1, 3, 20])
@pytest.mark.parametrize("design", [Fourier.gaussian, Fourier.distance])
def test_features_in_parts_give_the_cloud_of_plain_sines(design, columns):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 1100, columns))
    fourier = design(columns, columns**0.5, rng)
    a, b = (arm @ fourier.frequencies for arm in (x, y))
    weights = 0.5 if fourier.amplitudes is None else 0.5 * np.tile(fourier.amplitudes, 2)
    psi = weights * np.hstack((np.sin(b) - np.sin(a), np.cos(a) - np.cos(b)))
    parts, sizes = fourier.half_difference(x, y)
    clouds = (
        Cloud.of(parts.copy("K"), 0, 1100, 0.5, 0.0, sizes),
        Cloud.of(parts, 0, 30, 0.5, 0.0, sizes),
        Cloud.of(np.asfortranarray(psi), 0, 30, 0.5),
    )
    swing = psi[:550].sum(axis=0) - psi[550:].sum(axis=0)
    expected = (1100 * psi.var(axis=0).sum(), np.square(np.diff(psi, axis=0)).sum(), swing @ swing)
    for cloud in clouds:
        np.testing.assert_allclose((cloud.spread, cloud.steps, cloud.swings), expected, rtol=1e-4)
        np.testing.assert_allclose(
            (cloud.mean, cloud.first, cloud.last), (psi.mean(axis=0), psi[0], psi[-1]), atol=1e-4
        )
    np.testing.assert_allclose(clouds[0].scatter() / 1099, np.cov(psi.T), atol=1e-4)


@pytest.mark.parametrize("name", LINEAR)
def test_the_screen_has_the_true_estimate_and_never_understates_the_margin(name):
    case = CASES[name]
    monitor = case.monitor()
    monitor.update(*case.rows(500))
    state = monitor._now.state
    model, carry, stretches = state.model, state.stream.carry, []
    for seed, (rows, move) in enumerate([(700, 0), (350, 0.5), (70, 300)]):
        arms = case.rows(rows, seed, change_at=200)
        summary, carry = model.summarise(Pieces(np.column_stack(arms) + move), carry)
        stretches.insert(0, summary)
        whole = sum(stretches[-2::-1], stretches[-1])
        variance = model.linear.read(whole.linear).variance
        for floor in (0, variance / 2, 2 * variance):
            rough = Evidence.overstated(model, stretches, 1e-3, floor)
            true = Evidence(model, whole, None, 1e-3, floor)
            assert rough.interval()[1] == pytest.approx(true.interval()[1], rel=1e-9)
            assert rough.margin(0.2) >= true.margin(0.2) - 1e-9 * abs(true.interval()[1])
        if not case.reference:
            assert rough.interval() == pytest.approx(true.interval(), rel=1e-6)


def watched(monitor, arms):
    """All that a monitor shows along a stream, and how many closer looks it took."""
    shown = []
    with mock.patch.object(ladder, "Evidence", wraps=Evidence) as looks:
        for at in range(0, len(arms[0]), 1500):
            monitor.update(*(arm[at : at + 1500] for arm in arms))
            shown.append(monitor.reading())
    return (shown, monitor.to_bytes()), looks.call_count


def assert_the_screen_leaves_no_trace(monitor, *arms):
    screened, few = watched(monitor.copy(), arms)
    undecided = mock.Mock(margin=lambda *level: 1.0)
    with mock.patch.object(Evidence, "overstated", return_value=undecided):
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
