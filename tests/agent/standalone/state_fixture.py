"""A state file with known content.

`python -m tests.agent.standalone.state_fixture` writes the fixture.
Run it only for a format that has not been released: the kept files stand for what users have.
"""

import json
import tempfile
from pathlib import Path

from pairwatch_agent.config import load
from pairwatch_agent.pipeline.factory import MonitorFactory
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.decoding import decode
from pairwatch_agent.standalone.sqlite import VERSION, open_store
from pairwatch_agent.standalone.task import StandaloneTask
from tests.support.agent import write_config
from tests.support.streams import NOWHERE, monitor, pairs

FOLDER = Path(__file__).parent / "fixtures"
MONITORS = [monitor("shift", "t", "gmd"), monitor("level", "t", "variance", y=None, block=1)]
RECORDS = pairs(700, scale=3)
SAVED = 600
TIME = 1_700_000_000.0


def batch(first, last):
    """Offset 0 is a tombstone, and offset k is `RECORDS[k - 1]`."""
    raw = [None, *(json.dumps(record).encode() for record in RECORDS)][first : last + 1]
    return Batch("t", [0] * len(raw), range(first, last + 1), *decode(raw))


def write(folder, monitors=MONITORS):
    """Write a config and its state in `folder`, and return both paths."""
    path = write_config(folder, NOWHERE, monitors)
    config = load(path)
    tasks = [StandaloneTask(MonitorFactory(definition)) for definition in config.monitors]
    for task in tasks:
        task.cursors["t"].move({0: 0})
        task.take(batch(0, SAVED), TIME)
    with open_store(config.state) as store:
        store.save([row for task in tasks for row in task.checkpoints()])
    return path, config.state


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (FOLDER / f"state-{VERSION}.sqlite").write_bytes(write(scratch)[1].read_bytes())
