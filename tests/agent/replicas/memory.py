"""Replicas' logic on a list in place of the topic, so that a test decides who reads what, when."""

import json
import time
from pathlib import Path

from pairwatch_agent.config.agent import parse
from pairwatch_agent.kafka.metadata import Bounds, ClusterMetadata
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.replicas.assignment import Assignment
from pairwatch_agent.replicas.leader import LeaderJobs
from pairwatch_agent.replicas.monitor_state import MonitorState
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.task import PartitionTask
from pairwatch_agent.replicas.view_cache import ViewCache
from tests.support.driver import Record

EMPTY = ClusterMetadata(0, True, {"t": {0: Bounds(0, 0), 1: Bounds(0, 0)}})


def factory(**monitor):
    values = {"state": "kafka", "kafka": {"bootstrap.servers": "127.0.0.1:1"}}
    config = parse(values | {"monitor": [{"name": "m", "topic": "t", **monitor}]}, Path())
    return MonitorFactory(config.monitors[0])


def compact(records):
    """As Kafka does in the end. A removed record leaves None, so that offsets stay."""
    last = {record[0]: at for at, record in enumerate(records) if record}
    for at, record in enumerate(records):
        if record and (last[record[0]] != at or record[1] is None):
            records[at] = None


class MemoryLog(StateLog):
    """It reads on only in `catch_up`, or when it has to wait."""

    def __init__(self, records, limit=20_000):
        super().__init__("state", limit)
        self.records = records
        self.catch_up()

    def catch_up(self):
        for offset, record in enumerate(self.records[self.position :], self.position):
            if record:
                self.receive(offset, *record)
        self.publish()

    def sync(self, seconds=0):
        self.catch_up()

    def wait(self, done, seconds=0):
        self.catch_up()
        return bool(done())

    def _send(self, key, value, write):
        self.records.append((key, value))


class Actor:
    """One replica's work on monitor `m` of topic `t`, a step at a time."""

    def __init__(self, records, factory):
        self.store, self.factory = MemoryLog(records), factory
        self._jobs = LeaderJobs(self.store, from_latest=False)

    def state(self):
        self.store.catch_up()
        return MonitorState(self.factory, self.store)

    def judge(self, state=None):
        """Once from this state, or else from the log until all is said."""
        for _ in range(1 if state else 3):
            self._jobs.do({"m": state or self.state()}, {"m"}, False, EMPTY)

    def read(self, partition, records, task=None, settle=False, save=True):
        """Go on from the log, or a task, with the partition's records, all from offset 0, and save.

        With `settle`, time then passes until no record waits.
        """
        task = task or PartitionTask(self.state(), partition)
        task.cursors["t"].move({partition: task.cursors["t"].offsets.get(partition, 0)})
        raw = [json.dumps(record).encode() for record in records]
        now, size = time.time(), len(raw)
        messages = [Record(None, now)] * size
        task.take(Batch("t", [partition] * size, range(size), *decode(raw), messages), now)
        if settle:
            task.on_tick({("t", 0): 0, ("t", 1): 0}, now + 5)
        if save:
            task.save()
        return task

    def start(self):
        """Read from the log all that a starting replica reads."""
        self.views()
        Assignment(None, self.store).follow({"m": self.state()}, frozenset({("t", 0)}), {"t": 1})

    def tidy(self):
        self.store.collect_garbage(self.state().dead())
        compact(self.store.records)

    def views(self):
        self.store.catch_up()
        return ViewCache([self.factory], self.store).views()
