"""Many shards that are each too young to hold a block."""

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.shards.merger import ShardMerger
from pairwatch.shards.shard import Calibration, Shard


@pytest.mark.parametrize("mode", ["experiment", "watch"])
@pytest.mark.parametrize("statistic", ["mmd", "gmd", "variance", "mean", "superiority"])
def test_the_monitor_warms_up_until_there_are_whole_blocks(statistic, mode):
    rng, empty = np.random.default_rng(0), Monitor(statistic, block=20, mode=mode, alpha=1e-3)
    shards, merger, calibration = {k: Shard(empty) for k in range(96)}, ShardMerger(empty), None
    for rows, status in ((15, "warming"), (10, "undecided")):
        for shard in shards.values():
            shard.update(*rng.normal(size=(2, rows)))
        calibration = calibration or Calibration(empty, merger.calibrate(shards))
        merger.merge(shards, calibration)
        assert merger.monitor.reading().status == status
        assert merger.monitor.details().histograms
    assert merger.monitor.n == 96 * 25
