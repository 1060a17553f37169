"""Replicas' logic on a list in place of the topic, so that a test decides who reads what, when."""

import json
import threading
from pathlib import Path

from pairwatch_agent.config.agent import parse
from pairwatch_agent.kafka.metadata import Bounds, Survey
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.replicas.leader import Duties
from pairwatch_agent.replicas.monitor_state import Dossier
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.store.winners import Registers
from pairwatch_agent.replicas.task import Part
from pairwatch_agent.replicas.view_cache import Board

EMPTY = Survey(0, True, {"t": {0: Bounds(0, 0), 1: Bounds(0, 0)}})


def blueprint(**monitor):
    values = {"state": "kafka", "kafka": {"bootstrap.servers": "127.0.0.1:1"}}
    config = parse(values | {"monitor": [{"name": "m", "topic": "t", **monitor}]}, Path())
    return Blueprint(config.monitors[0])


def compact(records):
    """As Kafka does in the end. A removed record leaves None, so that offsets stay."""
    last = {record[0]: at for at, record in enumerate(records) if record}
    for at, record in enumerate(records):
        if record and (last[record[0]] != at or record[1] is None):
            records[at] = None


class MemoryLog(StateLog):
    """It reads on only in `catch_up`, or when it has to wait."""

    def __init__(self, records, limit=20_000):
        self.records, self.topic, self.table, self.position = records, "state", {}, 0
        self._registers, self._turn, self._limit = Registers(), threading.Condition(), limit
        self._pending, self._swept = {}, {}
        self.catch_up()

    def catch_up(self):
        for record in filter(None, self.records[self.position :]):
            self._registers.apply(*record)
        self.position = len(self.records)
        self._publish()

    def wait(self, done, seconds=0):
        self.catch_up()
        return bool(done())

    def _send(self, key, value, proposal):
        self.records.append((key, value))


class Actor:
    """One replica's work on monitor `m` of topic `t`, a step at a time."""

    def __init__(self, records, blueprint):
        self.log, self.blueprint = MemoryLog(records), blueprint
        self._duties = Duties(self.log, from_latest=False)

    def dossier(self):
        self.log.catch_up()
        return Dossier(self.blueprint, self.log)

    def judge(self, dossier=None):
        """Once from this dossier, or else from the log until all is said."""
        for _ in range(1 if dossier else 3):
            self._duties.do({"m": dossier or self.dossier()}, {("t", 0)}, EMPTY)

    def read(self, partition, records):
        """Go on from the log with the partition's records, all from offset 0, and save."""
        part = Part(self.dossier(), partition)
        part.cursors["t"].move({partition: part.cursors["t"].offsets.get(partition, 0)})
        raw = [json.dumps(record).encode() for record in records]
        part.take(Batch("t", [partition] * len(raw), range(len(raw)), *decode(raw)), 1.7e9)
        part.save()
        return part

    def tidy(self):
        self.log.sweep(self.dossier().dead())
        compact(self.log.records)

    def views(self):
        self.log.catch_up()
        return Board([self.blueprint], self.log).views()
