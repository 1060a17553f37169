"""A task driven by hand: records with chosen timestamps, a chosen clock, and no broker."""

import json
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import msgspec

from pairwatch_agent.config import parse
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.records import envelope
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.schema import Checkpoint, CheckpointMeta
from pairwatch_agent.standalone.task import StandaloneTask
from tests.support.streams import NOWHERE

LABELLED = {"topic": "t", "arm": "arm", "arms": ["a", "b"]}
TWO_TOPICS = {"topic": ["a", "b"]}


class Record(NamedTuple):
    """What a batch needs of a Kafka message."""

    value: object
    seconds: float = 0.0
    topic: str = "t"
    partition: int = 0
    record_key: bytes | None = None

    def key(self):
        return self.record_key

    def timestamp(self):
        return 1, int(self.seconds * 1000)


def definitions(*monitors, **top):
    tables = [{"name": "m", "topic": "t", "statistic": "variance", "x": "v"} | m for m in monitors]
    values = {"kafka": {"bootstrap.servers": NOWHERE}, "monitor": tables, **top}
    return parse(values, Path.cwd()).monitors


class TaskDriver:
    def __init__(self, factory=None, /, **monitor):
        self.factory = factory or MonitorFactory(*definitions(monitor))
        self.task = StandaloneTask(self.factory)
        self.now = self.task.view().started
        self.ends, self.stored, self.letters = Counter(), {}, []

    def send(self, records, lag=None):
        """One poll. `lag` names the partitions that have more to read."""
        for topic in dict.fromkeys(record.topic for record in records):
            own, offsets = [record for record in records if record.topic == topic], []
            for record in own:
                place = topic, record.partition
                if place not in self.ends:
                    self.task.cursors[topic].move({record.partition: 0})
                offsets.append(self.ends[place])
                self.ends[place] += 1
            raw = [None if r.value is None else json.dumps(r.value).encode() for r in own]
            decoded = decode(raw, self.task.cursors[topic].fields)
            envelope.attach(decoded[0], own, self.task.cursors[topic].fields)
            batch = Batch(topic, [r.partition for r in own], offsets, *decoded, own)
            self.task.take(batch, self.now, self._reject)
        self.wait(0, lag)

    def wait(self, seconds, lag=None):
        for topic, partition in lag or ():
            if (topic, partition) not in self.ends:
                self.ends[topic, partition] = 0
                self.task.cursors[topic].move({partition: 0})
        self.now += seconds
        self.lag = dict.fromkeys(self.ends, 0) | dict.fromkeys(lag or (), 1)
        self.task.on_tick(self.lag, self.now)

    def save(self):
        """The names of the checkpoints that were written."""
        rows = self.task.checkpoints()
        for row in rows:
            meta = msgspec.json.decode(msgspec.json.encode(row.meta), type=CheckpointMeta)
            self.stored[row.name] = Checkpoint(row.name, meta, row.monitor)
        self.task.unsaved.clear()
        return [row.name for row in rows]

    def restart(self):
        self.save()
        self.task = restore([self.factory], self.stored)[self.factory.name]

    @property
    def counts(self):
        """The monitor's counts, which must cover every record sent."""
        c = self.task.view().counts
        rows = c.rows * self.factory.definition.records_per_row
        others = c.waiting + sum(c.unpaired) + c.filtered + sum(c.rejected.values())
        assert rows + others == self.ends.total(), c
        return c

    def _reject(self, batch, at, monitor, reason, detail):
        self.letters.append((batch.offsets[at], reason))
