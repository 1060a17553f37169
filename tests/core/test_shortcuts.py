"""The quick ways give what the plain ones would: rows read in place, and windows screened."""

import weakref
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import InputError, Monitor
from pairwatch.detectors import restarts as ladder
from pairwatch.detectors.sequential import Evidence
from pairwatch.rows.view import Pieces
from pairwatch.statistics import screen
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.scaling import Scaling
from pairwatch.statistics.estimators.sincos import DIRECT, TANGENT
from pairwatch.summaries.columns import ColumnSums
from pairwatch.summaries.features import Cloud
from tests.core.cases import CASES
from tests.core.streams import fed

ROWS = st.integers(0, 6)
WAYS = pytest.mark.parametrize("way", [DIRECT, TANGENT], ids=["direct", "tangent"])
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


@WAYS
def test_waves_are_right_to_single_precision_even_at_the_poles_of_the_tangent(way):
    quarters = (np.arange(-1200, 1201) * np.pi / 2).astype(np.float32)
    nearby = [np.nextafter(quarters, np.float32(end)) for end in (-np.inf, np.inf)]
    angles = np.concatenate([quarters, *nearby, np.linspace(-2000, 2000, 10**5, dtype=np.float32)])
    cosines, sines = np.empty_like(angles), angles * way.fraction
    way.turn(np.full_like(angles, -0.75), cosines, sines)
    exact = -0.75 * np.exp(1j * angles.astype(float))
    np.testing.assert_allclose((cosines, sines), (exact.real, exact.imag), rtol=0, atol=1e-6)


@WAYS
@pytest.mark.parametrize("origin", [0, 1e7])
def test_swapped_arms_give_exactly_the_opposite_features_and_equal_arms_none(way, origin):
    rng = np.random.default_rng(3)
    x, y = origin + rng.normal(size=(2, 500, 3))
    fourier = Fourier.gaussian(3, 1.0, rng)
    forth, back = (fourier.half_difference(*arms, way)[0] for arms in ((x, y), (y, x)))
    a, b = x @ fourier.frequencies, y @ fourier.frequencies
    np.testing.assert_allclose(forth[:, 0], (np.sin(b) - np.sin(a)) / 2, atol=1e-5)
    np.testing.assert_array_equal(forth, -back)
    assert not fourier.half_difference(x, x, way)[0].any()


@pytest.mark.parametrize("count", [1, 2, 3, 8, 9])
def test_a_cloud_has_the_mean_and_the_halves_of_any_count(count):
    psi = np.random.default_rng(4).normal(size=(count, 6))
    swing = psi[: count // 2].sum(axis=0) - psi[::-1][: count // 2].sum(axis=0)
    for vectors in (psi.copy(), psi.copy("F"), psi.reshape(count, 2, 3).copy()):
        cloud = Cloud.of(vectors, 0, count, 0.5)
        assert (*cloud.mean, cloud.swings) == pytest.approx((*psi.mean(axis=0), swing @ swing))


@pytest.mark.parametrize("block", [1, 4])
@pytest.mark.parametrize("arms", [1, 2])
@pytest.mark.parametrize("order", "CF")
def test_column_sums_follow_their_formula_in_either_order(order, arms, block):
    x, y = np.random.default_rng(5).normal(size=(2, 40, 3))
    terms = np.array([x, np.abs(x)] if arms == 1 else [y - x, np.abs(y) - np.abs(x)])
    means = terms.reshape(2, -1, block, 3).mean(axis=2)
    found = ColumnSums.of(x.copy(order), None if arms == 1 else y.copy(order), block)
    np.testing.assert_allclose(found.sums, (means.sum(axis=1), (means**2).sum(axis=1)))


@WAYS
@pytest.mark.parametrize("columns", [1, 3, 20])
@pytest.mark.parametrize("design", [Fourier.gaussian, Fourier.distance])
def test_features_in_parts_give_the_cloud_of_plain_sines(design, columns, way):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 1100, columns))
    fourier = design(columns, columns**0.5, rng)
    a, b = (arm @ fourier.frequencies for arm in (x, y))
    weights = 0.5 if fourier.amplitudes is None else 0.5 * np.tile(fourier.amplitudes, 2)
    psi = weights * np.hstack((np.sin(b) - np.sin(a), np.cos(a) - np.cos(b)))
    parts, sizes = fourier.half_difference(x, y, way)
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
def test_the_screen_has_the_true_estimate_and_is_never_too_wide(name):
    case = CASES[name]
    monitor = case.monitor()
    monitor.update(*case.rows(500))
    state = monitor._state
    model, carry, stretches = state.model, state.stream.carry, []
    for seed, (rows, move) in enumerate([(700, 0), (350, 0.5), (70, 300)]):
        arms = case.rows(rows, seed, change_at=200)
        summary, carry = model.summarise(Pieces(np.column_stack(arms) + move), carry)
        stretches.insert(0, summary)
        whole = sum(stretches[-2::-1], stretches[-1])
        variance = model.linear.read(whole.linear).variance
        for floor in (0, variance / 2, 2 * variance):
            band = screen.narrowest(model, stretches, floor)
            true = Evidence(model, whole, None, 1e-3, floor)
            least, estimate, most = true.interval()
            low, high = band.interval(model.plan.settings.alpha, 1e-3)
            assert band.estimate == pytest.approx(estimate, rel=1e-9)
            assert min(low - least, most - high) >= -1e-9 * abs(estimate)
            assert screen.could_cross(model, band, 0.2, 1e-3) or true.margin(0.2) <= 0
        if not case.reference:
            assert (low, high) == pytest.approx((least, most), rel=1e-6)
            assert screen.could_cross(model, band, 0.2, 1e-3) == (true.margin(0.2) > 0)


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
    with mock.patch.object(screen, "could_cross", return_value=True):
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
