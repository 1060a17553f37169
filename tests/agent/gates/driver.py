"""A gate's task driven by hand, and its status as an agent would give it."""

import time
from pathlib import Path
from unittest.mock import patch

from pairwatch_agent.config import parse
from pairwatch_agent.gates.status import status_of
from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.runtime.releases import following
from pairwatch_agent.runtime.views import Snapshot
from tests.support.driver import Record, TaskDriver
from tests.support.streams import NOWHERE


def configured(*gates, **top):
    return parse({"kafka": {"bootstrap.servers": NOWHERE}, "gate": list(gates), **top}, Path.cwd())


class GateDriver(TaskDriver):
    def __init__(self, gate, **more):
        (self.gate,) = configured(gate | more).gates
        super().__init__(MonitorFactory(self.gate.definition))

    def start(self, name):
        release = following(self.task.release, name, self.gate.skip_first, self.now)
        ends = Position({partition: end for (_, partition), end in self.ends.items()}, None)
        self.task = self.task.for_release(release, {"t": ends})

    def produce(self, values, seconds=5, age=0):
        """Records of this age, and then time enough for the join to let them go."""
        self.send([Record(value, self.now - age) for value in values])
        self.wait(seconds)

    def status(self, asked=None, **changes):
        given = {"views": self.task.views(), "kafka_up": True, "taken_at": time.monotonic()}
        rest = {"lag": {}, "placed": True, "checkpoint_failures": 0, "durable_at": 0}
        with patch("time.time", return_value=self.now):
            return status_of(Snapshot(**given | rest | changes), self.gate, asked)

    def says(self, decision, words="", **changes):
        found = self.status(**changes).decision
        assert (found.decision, words in found.reason) == (decision, True), found.reason
        assert ". " not in found.reason, "a reason is one sentence"
        return found.reason
