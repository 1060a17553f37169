"""Rare events, whose variance a short sample does not show."""

import numpy as np
import pytest

from tests.core.streams import assert_keeps_alpha, crosses, fed, generators


def events(rng, chance, shape):
    return 1.0 * (rng.random(shape) < chance)


def test_independent_rare_events_are_not_called_dependent():
    assert_keeps_alpha(
        lambda rng: crosses("independence", *events(rng, 0.02, (2, 4000))),
        detects=0.3,
        key=1,
        narrow=0.3,
    )
    pairs = [events(rng, 0.02, (2, 4000)) for rng in generators(3, 1)]
    assert all(crosses("independence", x, np.maximum(x, y)) for x, y in pairs)


@pytest.mark.parametrize("statistic", ["covariance", "kendall", "spatial_kendall"])
def test_nor_correlated(statistic):
    def alarms(rng):
        return crosses(statistic, events(rng, 0.02, (8000, 2)), null=0, start=2000)

    assert_keeps_alpha(alarms, detects=0.3, key=2, narrow=0.2)
    rows = events(np.random.default_rng(2), 0.02, (8000, 2))
    assert crosses(statistic, np.maximum.accumulate(rows, axis=1), null=0, start=2000)


@pytest.mark.parametrize(("known", "live"), [(10_000, 500), (500, 10_000)])
@pytest.mark.parametrize("statistic", ["energy", "gmd", "variance"])
def test_either_side_of_a_reference_may_lack_them(statistic, known, live):
    def alarms(rng):
        return crosses(statistic, events(rng, 0.001, live), reference=events(rng, 0.001, known))

    assert_keeps_alpha(alarms, detects=0.4, key=3, narrow=0.05)


@pytest.mark.parametrize("statistic", ["energy", "gmd", "variance", "mmd"])
def test_no_errors_so_far_is_no_pass_but_equal_outputs_are(statistic):
    limits, x = (-1e-6, 1e-6), np.random.default_rng(4).normal(size=20_000)
    assert (
        fed(statistic, np.zeros(400), np.zeros(400), limits=limits).reading().status == "undecided"
    )
    assert fed(statistic, x, x, limits=limits).reading().status == "within"


def test_the_earliest_start_raises_no_flood():
    assert_keeps_alpha(
        lambda rng: crosses("gmd", *rng.normal(size=(2, 100)), start=2), detects=0.2, key=5
    )
