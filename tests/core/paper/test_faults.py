"""Where Algorithm 2 fails as printed. `pairwatch.paper` keeps these faults, and the docs say so."""

import math

import numpy as np
import pytest

from pairwatch import paper
from tests.core.paper import oracle


def alarms(streams, kernel, null=0.0, **settings):
    return sum(
        any(each.low > null for each in paper.algorithm_2(rows, kernel, **settings))
        for rows in streams
    )


@pytest.mark.parametrize(("columns", "fails"), [(1, False), (256, True)])
def test_truncation_gives_false_alarms_in_many_columns(columns, fails):
    streams = np.random.default_rng(13).normal(size=(20, 100, 2 * columns))
    count = alarms(streams, paper.mmd(math.sqrt(2 * columns)), start=100)
    assert count >= 18 if fails else count <= oracle.most_misses(20, detects=0.42)


@pytest.mark.parametrize(("subsample", "fails"), [(None, False), (2 / 3, True)])
def test_the_first_rows_give_false_alarms_when_both_arms_grow_noisier(subsample, fails):
    streams = np.random.default_rng(14).normal(size=(20, 400, 2))
    streams[:, :60] *= 0.05
    count = alarms(streams, paper.mmd(1.0), start=300, at=[300, 350, 400], subsample=subsample)
    assert count >= 18 if fails else count <= oracle.most_misses(20, detects=0.42)


def test_the_one_sided_set_finds_a_real_shift_but_does_not_cover_it():
    runs, at = 60, [100, 140, 200, 280, 400, 560, 800]
    truth = 2 / math.sqrt(3) * (1 - math.exp(-1 / 6))
    streams = np.random.default_rng(15).normal([0, 1], size=(runs, 800, 2))
    lows = np.array(
        [
            [
                each.low
                for each in paper.algorithm_2(rows, paper.mmd(1.0), start=100, at=at, subsample=0.7)
            ]
            for rows in streams
        ]
    )
    assert (lows[:, -1] > 0).all()
    assert (lows > truth).any(axis=1).sum() > oracle.most_misses(runs, detects=0.25)
