"""`python crashing.py STEP run CONFIG`: an agent that is killed at one step of a checkpoint.

It dies the first time it comes to that step once some monitor has crossed.
"""

import os
import signal
import sys

from pairwatch_agent.cli import main
from pairwatch_agent.standalone.agent import Agent
from pairwatch_agent.standalone.sqlite import SqliteStore
from pairwatch_agent.standalone.task import Tracker

STEPS = {
    "between-monitors": (Tracker, "take"),
    "before-writing": (Tracker, "checkpoints"),
    "between-rows": (SqliteStore, "_write"),
    "after-commit": (SqliteStore, "save"),
    "after-publishing": (Agent, "_publish"),
}


def follow(owner, name, action):
    original = getattr(owner, name)

    def followed(*args):
        result = original(*args)
        action(result)
        return result

    setattr(owner, name, followed)


if __name__ == "__main__":
    events = []
    follow(Tracker, "take", events.extend)
    follow(*STEPS[sys.argv[1]], lambda _: events and os.kill(os.getpid(), signal.SIGKILL))
    # With so small a cache, a half-done transaction has already changed the file.
    load = SqliteStore.load
    SqliteStore.load = lambda self: self._connection.execute("PRAGMA cache_size = 1") and load(self)
    sys.exit(main(sys.argv[2:]))
