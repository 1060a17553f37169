"""Merged arms, units and doubts on replicas that each take some partitions."""

import time

import pytest

from pairwatch_agent.records.batch import Batch
from pairwatch_agent.replicas.task import PartitionTask
from tests.agent.pipeline.test_losses import spoilt
from tests.agent.pipeline.test_units import by_user, key, width
from tests.agent.pipeline.traffic import kinds, labelled, play
from tests.agent.replicas.memory import Actor, factory
from tests.support.driver import LABELLED, Record, TaskDriver

MEAN = LABELLED | {"statistic": "mean", "x": "v", "per_partition": True}


def view_of(partitions, keyed=False, **monitor):
    """Each partition is read in three steps, by a task that is restored from the log for each."""
    actor = Actor([], factory(**MEAN | monitor))
    actor.judge()
    for step in range(3):
        for number, values in enumerate(partitions):
            task, now = PartitionTask(actor.state(), number), time.time()
            offsets = range(step * len(values) // 3, (step + 1) * len(values) // 3)
            own = values[offsets.start : offsets.stop]
            messages = [Record(v, now, record_key=key(v) if keyed else None) for v in own]
            task.cursors["t"].move({number: offsets.start})
            task.take(Batch("t", [number] * len(own), offsets, own, {}, messages), now)
            if step:
                task.on_tick({("t", 0): 0, ("t", 1): 0}, now + 100)
            task.save()
        actor.judge()
    return actor.views()["m"]


def halves(values):
    return [[v for v in values if v["user"] % 2 == at] for at in (0, 1)]


@pytest.mark.parametrize(
    "monitor", [{}, {"statistic": "quantile", "q": 0.5}, {"statistic": "superiority"}]
)
def test_shards_take_every_record_with_its_unit(monitor):
    values, monitor = by_user(), monitor | {"unit": "user"}
    view, single = view_of(halves(values), **monitor), play(TaskDriver(**MEAN | monitor), values)
    assert (view.reading.n, sum(view.counts.arm_records), view.counts.waiting) == (8000, 8000, 0)
    assert width(view.reading) == pytest.approx(width(single), rel=0.15)


def test_repeated_keys_are_noticed():
    assert "keys" in kinds(view_of(halves(by_user()), keyed=True).reading)


def test_a_loss_in_one_partition_withholds_the_pass():
    partitions = [labelled(3000), labelled(3000, seed=1)]
    assert view_of(partitions, limits=[-20, 20]).reading.status == "within"
    reading = view_of([partitions[0], spoilt(partitions[1], 0.2)], limits=[-20, 20]).reading
    assert (reading.status, kinds(reading)) == ("undecided", ["loss"])


def test_a_silent_arm_stops_no_shard():
    view = view_of([labelled(60_000, 0)])
    assert (view.reading.n, view.counts.waiting, view.reading.estimate) == (60_000, 0, None)
