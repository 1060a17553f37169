"""A tracker driven by hand: records with chosen timestamps, a chosen clock, and no broker."""

import json
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import msgspec

from pairwatch_agent.config import parse
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.schema import Checkpoint, Ledger
from pairwatch_agent.standalone.task import Tracker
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


class Bench:
    def __init__(self, **monitor):
        self.blueprint = Blueprint(*definitions(monitor))
        self.tracker = Tracker(self.blueprint)
        self.now = self.tracker.view().started
        self.ends, self.stored, self.letters = Counter(), {}, []

    def send(self, records, lag=None):
        """One poll. `lag` names the partitions that have more to read."""
        for topic in dict.fromkeys(record.topic for record in records):
            own, offsets = [record for record in records if record.topic == topic], []
            for record in own:
                place = topic, record.partition
                if place not in self.ends:
                    self.tracker.cursors[topic].move({record.partition: 0})
                offsets.append(self.ends[place])
                self.ends[place] += 1
            raw = [None if r.value is None else json.dumps(r.value).encode() for r in own]
            decoded = decode(raw, self.tracker.cursors[topic].fields)
            batch = Batch(topic, [r.partition for r in own], offsets, *decoded, own)
            self.tracker.take(batch, self.now, self._reject)
        self.wait(0, lag)

    def wait(self, seconds, lag=None):
        for topic, partition in lag or ():
            if (topic, partition) not in self.ends:
                self.ends[topic, partition] = 0
                self.tracker.cursors[topic].move({partition: 0})
        self.now += seconds
        self.lag = dict.fromkeys(self.ends, 0) | dict.fromkeys(lag or (), 1)
        self.tracker.settle(self.lag, self.now)

    def save(self):
        """The names of the checkpoints that were written."""
        rows = self.tracker.checkpoints()
        for row in rows:
            ledger = msgspec.json.decode(msgspec.json.encode(row.ledger), type=Ledger)
            self.stored[row.name] = Checkpoint(row.name, ledger, row.monitor)
        self.tracker.saved()
        return [row.name for row in rows]

    def restart(self):
        self.save()
        self.tracker = restore([self.blueprint], self.stored)["m"]

    @property
    def counts(self):
        """The monitor's counts, which must cover every record sent."""
        c = self.tracker.view().counts
        rows = c.rows * (2 if self.blueprint.definition.pairing else 1)
        others = c.waiting + sum(c.unpaired) + c.filtered + sum(c.rejected.values())
        assert rows + others == self.ends.total(), c
        return c

    def _reject(self, batch, at, monitor, reason, detail):
        self.letters.append((batch.offsets[at], reason))
