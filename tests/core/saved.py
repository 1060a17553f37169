"""Writes the fixtures of the current state format: `python -m tests.core.saved`.

Detection it only for a format that has no fixtures yet. Those of a released format never change.
"""

import gzip
import json
from dataclasses import asdict

from pairwatch.storage.upgrades import latest_format
from tests.core.cases import CASES
from tests.core.streams import DATA

# Between them these hold every stored class: the case, its mode, its rows, and where it changes.
SAVED = [
    ("variance", "experiment", 100, None),
    ("one variance", "watch", 2000, 1000),
    ("gmd with a reference", "experiment", 500, 0),
    ("mmd", "watch", 2100, None),
    ("independence", "experiment", 50, None),
    ("own degenerate kernel", "experiment", 450, None),
]

if __name__ == "__main__":
    folder = DATA / f"format{latest_format()}"
    folder.mkdir()
    readings = {}
    for name, mode, rows, change_at in SAVED:
        monitor = CASES[name].monitor(mode=mode, start=50 if rows == 50 else 400)
        monitor.update(*CASES[name].rows(rows, change_at=change_at))
        (folder / f"{name.replace(' ', '-')}.gz").write_bytes(
            gzip.compress(monitor.to_bytes(), mtime=0)
        )
        readings[name] = asdict(monitor.reading())
    (folder / "readings.json").write_text(json.dumps(readings, indent=1) + "\n")
