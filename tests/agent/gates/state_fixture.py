"""A state file and a state topic that hold a gate, whose second release has failed.

`python -m tests.agent.gates.state_fixture` writes the fixtures.
Run it only for a format that has not been released: the kept files stand for what users have.
"""

import tempfile
from pathlib import Path

import msgspec

from pairwatch_agent.kafka.cursor import Position
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.replicas import manifests
from pairwatch_agent.replicas.store.frames import FORMAT
from pairwatch_agent.runtime.releases import following
from pairwatch_agent.standalone.sqlite import VERSION, open_store
from tests.agent.gates.canary import GATE, requests
from tests.agent.gates.driver import GateDriver, configured
from tests.agent.replicas.memory import Actor
from tests.support.driver import Record

FOLDER = Path(__file__).parent / "fixtures"
STORED = GATE | {"name": "m", "per_partition": True}
JUDGED, WAITING = 1200, 50
RECORDS = requests(JUDGED + WAITING, slower=3)


def factory(gate=STORED):
    return MonitorFactory(configured(gate).gates[0].definition)


def start(actor, name, offsets):
    def release(state):
        new = following(state.manifest.release or None, name, 0, state.manifest.started)
        return manifests.for_release(state, new, {"t": Position(offsets, None)})

    manifests.amend(actor.state(), release)


def write_file(path):
    driver = GateDriver(STORED)
    for name in ("first", "second"):
        driver.start(name)
    driver.produce(RECORDS[:JUDGED])
    driver.send([Record(value, driver.now) for value in RECORDS[JUDGED:]])
    with open_store(path) as store:
        store.save(driver.task.checkpoints())
    return path


def write_topic():
    actor = Actor([], factory())
    actor.judge()
    for name in ("first", "second"):
        start(actor, name, {0: 0, 1: 0})
    actor.read(0, RECORDS[:JUDGED], settle=True)
    actor.read(1, RECORDS[JUDGED:])
    actor.judge()
    actor.tidy()
    return msgspec.msgpack.encode([record for record in actor.store.records if record])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        data = write_file(Path(scratch) / "state").read_bytes()
    (FOLDER / f"state-{VERSION}.sqlite").write_bytes(data)
    (FOLDER / f"topic-{FORMAT}.msgpack").write_bytes(write_topic())
