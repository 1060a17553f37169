"""`python crashing.py STEP run CONFIG`: an agent that is killed at one step of a checkpoint.

It dies the first time it comes to that step once some monitor has crossed.
"""

import os
import signal
import sqlite3
import sys
from functools import partial

from pairwatch_agent.cli import main
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.standalone.sqlite import SqliteStore
from pairwatch_agent.standalone.task import StandaloneTask


class Connection(sqlite3.Connection):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        # With so small a cache, a half-done transaction has already changed the file.
        super().execute("PRAGMA cache_size = 1")

    def execute(self, statement, *values):
        cursor = super().execute(statement, *values)
        if statement.startswith("INSERT OR REPLACE INTO checkpoints"):
            self.inserted()
        return cursor

    def inserted(self):
        pass


STEPS = {
    "between-monitors": (StandaloneTask, "take"),
    "before-writing": (StandaloneTask, "checkpoints"),
    "between-rows": (Connection, "inserted"),
    "after-commit": (SqliteStore, "save"),
    "after-publishing": (Source, "follow"),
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
    follow(StandaloneTask, "take", events.append)
    follow(*STEPS[sys.argv[1]], lambda _: any(events) and os.kill(os.getpid(), signal.SIGKILL))
    sqlite3.connect = partial(sqlite3.connect, factory=Connection)
    sys.exit(main(sys.argv[2:]))
