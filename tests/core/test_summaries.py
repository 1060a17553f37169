"""Summaries add and subtract, and so shards give the verdict of one monitor."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch import InputError, Monitor
from pairwatch.shards.merger import ShardMerger
from pairwatch.shards.shard import Calibration, Shard
from pairwatch.summaries.features import Cloud
from pairwatch.summaries.moments import Moments
from tests.core.cases import CASES
from tests.core.streams import at_most, generators

SIZES = st.lists(st.integers(1, 40), min_size=3, max_size=3)


@given(SIZES, st.integers(0, 99), st.sampled_from([0, 1e6]))
def test_moments_add_and_subtract(sizes, seed, origin):
    rows = origin + np.random.default_rng(seed).normal(size=(sum(sizes), 3))
    a, b, c = (Moments.of(part, 1) for part in np.split(rows, np.cumsum(sizes)[:2]))
    centred, steps = rows - rows.mean(axis=0), np.diff(rows, axis=0)
    for whole in ((a + b) + c, a + (b + c)):
        np.testing.assert_allclose(whole.mean, rows.mean(axis=0), atol=1e-8)
        np.testing.assert_allclose(whole.scatter, centred.T @ centred, atol=1e-6)
        np.testing.assert_allclose(whole.steps, steps.T @ steps, atol=1e-6)
    np.testing.assert_allclose((a + b + c - a).scatter, (b + c).scatter, atol=1e-5)
    np.testing.assert_allclose((a + b + c - a).row_mean, (b + c).row_mean, atol=1e-7)


@given(SIZES, st.integers(0, 99), st.integers(0, 2))
def test_clouds_add_and_subtract(sizes, seed, negative):
    psi = np.random.default_rng(seed).normal(0.3, 1, (sum(sizes), 4))
    parts = np.split(psi.copy(), np.cumsum(sizes)[:2])
    a, b, c = (Cloud.of(part, negative, len(part), 0.5) for part in parts)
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
    samples = [Cloud.of(psi.copy(), 0, 10, phase).scatter() for phase in np.arange(0.5, 400) / 400]
    np.testing.assert_allclose(np.mean(samples, axis=0), 499 * np.cov(psi.T), atol=25)
    assert min(sample[2, 2] for sample in samples) > 700


class Cluster:
    """Shards and a panel that go through bytes at every step, as they do between processes."""

    def __init__(self, empty, partitions, first=None):
        self.empty, self.panel, self.calibration = empty, ShardMerger(first or empty), None
        self.shards = {number: Shard(empty) for number in range(partitions)}

    def update(self, *arms):
        for number, shard in self.shards.items():
            if self.calibration:
                shard.adopt(self.calibration)
            shard.update(*(arm[number :: len(self.shards)] for arm in arms))
            self.shards[number] = Shard.from_bytes(self.empty, shard.to_bytes(), self.calibration)
        if self.calibration is None and (proposal := self.panel.calibrate(self.shards)):
            self.calibration = Calibration(self.empty, proposal)
        self.panel.merge(self.shards, self.calibration)
        self.panel = ShardMerger.from_bytes(self.empty, self.panel.to_bytes())
        return self.panel.monitor.reading()


@pytest.mark.parametrize("mode", ["experiment", "watch"])
@pytest.mark.parametrize("name", CASES)
def test_shards_count_every_row_and_find_a_change(name, mode):
    cluster = Cluster(CASES[name].monitor(mode=mode, alpha=1e-4), 4)
    arms, begin = CASES[name].rows(8000, change_at=3000), 0
    for end in (3, 150, 420, 425, 1500, 3000, 4000, 6000, 8000):
        reading = cluster.update(*(arm[begin:end] for arm in arms))
        assert reading.n == end
        assert end > 3000 or reading.status != "crossed"
        begin = end
    assert reading.status == "crossed"
    assert cluster.panel.monitor.details().histograms


@pytest.mark.parametrize("moved_at", [0, 100, 1003])
def test_the_variance_over_shards_is_exact_also_after_a_move_from_one_monitor(moved_at):
    x = np.random.default_rng(1).lognormal(size=5000) + 1e6
    first = Monitor("variance")
    first.update(x[:moved_at])
    cluster = Cluster(Monitor("variance"), 12, first)
    for batch in np.array_split(x[moved_at:], 30):
        reading = cluster.update(batch)
    assert (reading.n, reading.estimate) == (5000, pytest.approx(x.var(ddof=1), rel=1e-9))


def test_stale_missing_and_rebuilt_shards_count_nothing_twice():
    x, cluster = np.random.default_rng(2).normal(size=6000), Cluster(Monitor("variance"), 2)
    cluster.update(x[:2000])
    old = cluster.shards[0].copy()
    cluster.update(x[2000:4000])
    panel, calibration, other = cluster.panel, cluster.calibration, cluster.shards[1]
    assert not panel.merge(cluster.shards, calibration)
    other.update(x[4001::2])
    assert not panel.merge({0: old, 1: other}, calibration)
    assert not panel.merge({1: other}, calibration)
    old.adopt(calibration)
    old.update(x[2000::2])
    assert panel.merge({0: old, 1: other}, calibration)
    reading = panel.monitor.reading()
    assert (reading.n, reading.estimate) == (6000, pytest.approx(x.var(ddof=1), rel=1e-12))


def test_a_shard_of_another_layout_is_left_out():
    empty, rng = Monitor("gmd"), np.random.default_rng(3)
    shards, panel = {0: Shard(empty), 1: Shard(empty)}, ShardMerger(empty)
    shards[0].update(rng.normal(size=(5, 2)))
    shards[1].update(rng.normal(size=500))
    calibration = Calibration(empty, panel.calibrate(shards))
    panel.merge(shards, calibration)
    assert panel.monitor.n == 500
    with pytest.raises(InputError, match="other columns"):
        shards[0].adopt(calibration)


def test_shards_in_watch_mode_keep_alpha():
    alarms = 0
    for rng in generators(20, 4):
        cluster = Cluster(Monitor("mmd", mode="watch"), 3)
        for _ in range(15):
            cluster.update(*rng.normal(size=(2, 700)))
        alarms += cluster.panel.monitor.crossings > 0
    assert alarms <= at_most(20, 0.05)
