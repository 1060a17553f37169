"""Writes fixtures of the current state format: `python -m tests.core.saved FOLDER`.

Run it, into a new folder under that of the format, when a class or a field is added. Fixtures that
have been released never change.
"""

import gzip
import json
import sys
from dataclasses import asdict

from pairwatch.storage.upgrades import latest_format
from tests.core.cases import STORED_CASES
from tests.core.streams import DATA

# What the earlier fixtures lack: the case, its mode, its rows, and where it changes.
SAVED = [
    ("mean with a split", "watch", 1200, 0),
    ("one quantile with limits", "experiment", 2100, None),
    ("superiority with a reference", "experiment", 500, None),
    ("mmd with limits", "experiment", 700, 0),
    ("mmd with a reference", "watch", 450, None),
    ("one gmd with limits", "experiment", 500, None),
    ("gmd", "experiment", 500, None),
]

if __name__ == "__main__":
    folder = DATA / f"format{latest_format()}" / sys.argv[1]
    folder.mkdir()
    readings = {}
    for name, mode, rows, change_at in SAVED:
        monitor = STORED_CASES[name].monitor(mode=mode)
        monitor.update(*STORED_CASES[name].rows(rows, change_at=change_at))
        (folder / f"{name.replace(' ', '-')}.gz").write_bytes(
            gzip.compress(monitor.to_bytes(), mtime=0)
        )
        readings[name] = asdict(monitor.reading())
    (folder / "readings.json").write_text(json.dumps(readings, indent=1) + "\n")
