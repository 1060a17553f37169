"""The joint level, against closed forms and the process that it is derived for."""

import numpy as np
import pytest
from scipy import stats

from pairwatch import Monitor
from pairwatch.boundaries.gaussian import two_sided
from pairwatch.boundaries.joint import JointLevel
from pairwatch.boundaries.sage import Spectrum
from tests.core.streams import at_most, fed, narrowed, runs_to_detect

SPECTRA = [[1], 0.5 ** np.arange(8), [1] * 48, [1, 0.3, -0.3, -1], [0.1, -1], [-1, -1]]


def spectrum(shape, weights="joint"):
    return Spectrum(np.divide(shape, np.abs(shape).sum()), weights, 10**6, 1.0)


@pytest.mark.parametrize("boundary", ["gm", "lil"])
@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-12, 1e-200])
def test_one_eigenvalue_has_the_gaussian_boundary(boundary, alpha):
    for n in (400, 10**4, 10**9):
        expected = n * two_sided(boundary, n, alpha, 400) ** 2 - 1
        assert spectrum([1]).upsilon(n, 400, alpha, boundary) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 8, 256])
def test_equal_eigenvalues_cross_at_the_rate_that_chi_squared_gives(count):
    """The saddlepoint is off by Stirling's error, which is 17% for one degree of freedom."""
    for single in (7, 15, 60):
        level = JointLevel(np.full(count, 1 / count))(single)
        rate = level * count * stats.chi2.pdf(count * (1 + level), count)
        assert 1 < rate / (single * stats.chi2.pdf(1 + single, 1)) < 1.25


@pytest.mark.parametrize("shape", SPECTRA)
def test_the_level_rises_so_that_p_values_can_be_solved_for(shape):
    levels = [spectrum(shape).joint(single) for single in np.geomspace(1e-3, 1500, 300) - 1]
    assert (np.diff(levels) > 0).all()


@pytest.mark.parametrize("shape", SPECTRA[:5])
def test_the_limit_process_crosses_within_alpha_and_not_far_within(shape):
    """It tells 5% from 7%. The paper's shares would fail its lower limit on most of these."""
    runs, joint = runs_to_detect(0.07, 0.05), spectrum(shape)
    rng, ns = np.random.default_rng(1), (400 * 1.02 ** np.arange(350)).astype(int)
    z, paths = rng.normal(size=(runs, len(shape))), []
    for _ in ns:
        paths.append((z * z - 1) @ joint.values)
        z = (z + np.sqrt(0.02) * rng.normal(size=z.shape)) / np.sqrt(1.02)

    def crossings():
        levels = [[joint.upsilon(n, 400, 0.05, "gm")] for n in ns]
        return np.greater(paths, levels).any(axis=0).sum()

    assert 0.02 * runs < crossings() <= at_most(runs, 0.05)
    with narrowed(0.8):
        assert crossings() > at_most(runs, 0.05)


def test_it_is_the_default_and_gives_no_eigenvalue_a_share_of_its_own():
    x, y = np.random.default_rng(2).normal(size=(2, 2000))
    joint, shared = fed("mmd", x, y), fed("mmd", x, y, weights="data")
    assert joint.settings.weights == "joint"
    assert (joint.details().shares, len(shared.details().shares) > 0) == ((), True)
    assert joint.details().eigenvalues[0] == pytest.approx(shared.details().eigenvalues[0], rel=0.2)
    assert joint.reading().threshold < 0.6 * shared.reading().threshold
    assert joint.reading().high < shared.reading().high
    assert Monitor.from_bytes(shared.to_bytes()).settings.weights == "data"
