"""A state topic with known content.

`python -m tests.agent.replicas.state_fixture` writes the fixture.
Run it only for a format that has not been released: the kept files stand for what users have.
"""

from pathlib import Path

import msgspec
import numpy as np

from pairwatch_agent.replicas.store.frames import FORMAT
from tests.agent.replicas.memory import Actor, factory

FOLDER = Path(__file__).parent / "fixtures"
MONITOR = {"statistic": "variance", "x": "x", "group_by": "g", "null": 1, "block": 1}
X = np.array([(at * 7919 % 1009) / 100 for at in range(1000)])
RECORDS = [{"x": x, "g": "common" if at % 10 else "rare"} for at, x in enumerate(X.tolist())]
SAVED = 300
"""Of the 500 records in each of two partitions."""


def write():
    actor = Actor([], factory(**MONITOR))
    actor.judge()
    for partition in (0, 1):
        actor.read(partition, RECORDS[partition::2][:SAVED])
        actor.judge()
    actor.read(0, RECORDS[::2][: SAVED - 1])
    actor.tidy()
    return msgspec.msgpack.encode([record for record in actor.store.records if record])


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"topic-{FORMAT}.msgpack").write_bytes(write())
