"""Rare events, whose variance a short sample does not show."""

import numpy as np
import pytest

from tests.core.streams import at_most, crosses, fed, generators


def events(rng, chance, shape):
    return 1.0 * (rng.random(shape) < chance)


def test_independent_rare_events_are_not_called_dependent():
    pairs = [events(rng, 0.02, (2, 4000)) for rng in generators(20, 1)]
    assert sum(crosses("independence", x, y) for x, y in pairs) <= at_most(20, 0.05)
    assert all(crosses("independence", x, np.maximum(x, y)) for x, y in pairs[:3])


@pytest.mark.parametrize("statistic", ["covariance", "kendall", "spatial_kendall"])
def test_nor_correlated(statistic):
    rows = [events(rng, 0.02, (8000, 2)) for rng in generators(40, 2)]
    assert sum(crosses(statistic, x, null=0, start=2000) for x in rows) <= at_most(40, 0.05)
    assert crosses(statistic, np.maximum.accumulate(rows[0], axis=1), null=0, start=2000)


@pytest.mark.parametrize(("known", "live"), [(10_000, 500), (500, 10_000)])
@pytest.mark.parametrize("statistic", ["energy", "gmd", "variance"])
def test_either_side_of_a_reference_may_lack_them(statistic, known, live):
    runs = ((events(rng, 0.001, live), events(rng, 0.001, known)) for rng in generators(15, 3))
    assert sum(crosses(statistic, x, reference=r) for x, r in runs) <= at_most(15, 0.05)


@pytest.mark.parametrize("statistic", ["energy", "gmd", "variance", "mmd"])
def test_no_errors_so_far_is_no_pass_but_equal_outputs_are(statistic):
    limits, x = (-1e-6, 1e-6), np.random.default_rng(4).normal(size=20_000)
    assert (
        fed(statistic, np.zeros(400), np.zeros(400), limits=limits).reading().status == "undecided"
    )
    assert fed(statistic, x, x, limits=limits).reading().status == "within"


def test_the_earliest_start_raises_no_flood():
    pairs = (rng.normal(size=(2, 100)) for rng in generators(60, 5))
    assert sum(crosses("gmd", x, y, start=2) for x, y in pairs) <= at_most(60, 0.05)
