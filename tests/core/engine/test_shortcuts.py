"""The quick ways give what the plain ones would: rows read in place, and single precision."""

import weakref
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import InputError, Monitor
from pairwatch.rows.view import RowsView
from pairwatch.statistics.estimators.fourier import Fourier
from pairwatch.statistics.estimators.scaling import Scaling
from pairwatch.statistics.estimators.sincos import DIRECT, TANGENT
from pairwatch.summaries.columns import ColumnSums
from pairwatch.summaries.features import FeatureMoments
from tests.core.streams import fed

ROWS = st.integers(0, 6)
WAYS = pytest.mark.parametrize("way", [DIRECT, TANGENT], ids=["direct", "tangent"])


@given(ROWS, ROWS, ROWS, st.sampled_from([(2,), (1, 3)]))
def test_a_view_is_the_rows_that_it_stands_for(held, lent, cut, widths):
    rows = np.arange(float((held + lent) * sum(widths))).reshape(-1, sum(widths))
    arms = tuple(np.hsplit(rows[held:], widths[:-1]))
    parts = RowsView.of(rows[:held] if held else None, arms).split(cut)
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
def test_sines_are_right_to_single_precision_even_at_the_poles_of_the_tangent(way):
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
def test_feature_moments_have_the_mean_and_the_halves_of_any_count(count):
    psi = np.random.default_rng(4).normal(size=(count, 6))
    contrast = psi[: count // 2].sum(axis=0) - psi[::-1][: count // 2].sum(axis=0)
    for vectors in (psi.copy(), psi.copy("F"), psi.reshape(count, 2, 3).copy()):
        moments = FeatureMoments.of(vectors, 0, count, 0.5)
        assert (*moments.mean, moments.half_contrasts) == pytest.approx(
            (*psi.mean(axis=0), contrast @ contrast)
        )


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
def test_features_in_parts_give_the_moments_of_plain_sines(design, columns, way):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 1100, columns))
    fourier = design(columns, columns**0.5, rng)
    a, b = (arm @ fourier.frequencies for arm in (x, y))
    weights = 0.5 if fourier.amplitudes is None else 0.5 * np.tile(fourier.amplitudes, 2)
    psi = weights * np.hstack((np.sin(b) - np.sin(a), np.cos(a) - np.cos(b)))
    parts, sizes = fourier.half_difference(x, y, way)
    momentss = (
        FeatureMoments.of(parts.copy("K"), 0, 1100, 0.5, 0.0, sizes),
        FeatureMoments.of(parts, 0, 30, 0.5, 0.0, sizes),
        FeatureMoments.of(np.asfortranarray(psi), 0, 30, 0.5),
    )
    contrast = psi[:550].sum(axis=0) - psi[550:].sum(axis=0)
    expected = (
        1100 * psi.var(axis=0).sum(),
        np.square(np.diff(psi, axis=0)).sum(),
        contrast @ contrast,
    )
    for moments in momentss:
        np.testing.assert_allclose(
            (moments.sum_sq, moments.sq_diffs, moments.half_contrasts), expected, rtol=1e-4
        )
        np.testing.assert_allclose(
            (moments.mean, moments.first, moments.last),
            (psi.mean(axis=0), psi[0], psi[-1]),
            atol=1e-4,
        )
    np.testing.assert_allclose(momentss[0].scatter() / 1099, np.cov(psi.T), atol=1e-4)
