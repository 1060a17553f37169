"""Summaries add and subtract."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch.summaries.features import FeatureMoments
from pairwatch.summaries.moments import Moments

SIZES = st.lists(st.integers(1, 40), min_size=3, max_size=3)


@given(SIZES, st.integers(0, 99), st.sampled_from([0, 1e6]))
def test_moments_add_and_subtract(sizes, seed, origin):
    rows = origin + np.random.default_rng(seed).normal(size=(sum(sizes), 3))
    a, b, c = (Moments.of(part, 1) for part in np.split(rows, np.cumsum(sizes)[:2]))
    centred, steps = rows - rows.mean(axis=0), np.diff(rows, axis=0)
    for whole in ((a + b) + c, a + (b + c)):
        np.testing.assert_allclose(whole.mean, rows.mean(axis=0), atol=1e-8)
        np.testing.assert_allclose(whole.scatter, centred.T @ centred, atol=1e-6)
        np.testing.assert_allclose(whole.sq_diffs, steps.T @ steps, atol=1e-6)
    np.testing.assert_allclose((a + b + c - a).scatter, (b + c).scatter, atol=1e-5)
    np.testing.assert_allclose((a + b + c - a).row_mean, (b + c).row_mean, atol=1e-7)


@given(SIZES, st.integers(0, 99), st.integers(0, 2))
def test_feature_moments_add_and_subtract(sizes, seed, negative):
    psi = np.random.default_rng(seed).normal(0.3, 1, (sum(sizes), 4))
    parts = np.split(psi.copy(), np.cumsum(sizes)[:2])
    a, b, c = (FeatureMoments.of(part, negative, len(part), 0.5) for part in parts)
    gram = psi * np.repeat([1, -1], [4 - negative, negative]) @ psi.T
    for whole in ((a + b) + c, a + (b + c).compact()):
        assert whole.u_statistic == pytest.approx(gram[np.triu_indices(len(psi), 1)].mean())
        np.testing.assert_allclose(whole.scatter(), (len(psi) - 1) * np.cov(psi.T), atol=1e-9)
    assert (a + b + c - a).u_statistic == pytest.approx((b + c).u_statistic)
    np.testing.assert_allclose((a + b + c - a).scatter(), (b + c).scatter(), atol=1e-9)


def test_the_subsample_is_unbiased_and_keeps_rare_rows():
    psi = np.random.default_rng(0).normal(size=(500, 3))
    psi[:, 2] = 0
    psi[77, 2] = 30
    samples = [
        FeatureMoments.of(psi.copy(), 0, 10, phase).scatter() for phase in np.arange(0.5, 400) / 400
    ]
    np.testing.assert_allclose(np.mean(samples, axis=0), 499 * np.cov(psi.T), atol=25)
    assert min(sample[2, 2] for sample in samples) > 700
