"""Endless streams of records drawn from real flights, and the monitors and gate that read them.

Flights are drawn at random, with replacement. So the rows are independent, each true value is
that of the whole file, and the null stays true however long the demo runs.
"""

import csv
import json
import math
import random
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

TOPIC, RELEASES_TOPIC = "flights", "releases"
_DELAY = "minutes_late"
_AIRPORTS = {"LGA": "LaGuardia", "EWR": "Newark"}
_CANARY_SHARE = 0.2

MONITORS: tuple[dict[str, Any], ...] = (
    {"name": "airports", "topic": TOPIC, "statistic": "mean", "x": _DELAY}
    | {"arm": "airport", "arms": ["LaGuardia", "Newark"]},
    {"name": "coin-flip", "topic": TOPIC, "statistic": "mmd", "x": _DELAY}
    | {"arm": "coin", "arms": ["heads", "tails"]},
)
GATE: dict[str, Any] = {
    "name": "rollout",
    "topic": RELEASES_TOPIC,
    "arm": "track",
    "arms": ["stable", "canary"],
    "check": {
        "delay": {"statistic": "mean", "x": _DELAY, "limits": [-math.inf, 5]},
        "hour-late": {
            "statistic": "mean",
            "x": {"field": _DELAY, "min": 60},
            "limits": [-math.inf, 0.03],
        },
    },
}
RELEASES = {"good": "LaGuardia", "bad": "Newark"}
"""The airport from which each release's canary is drawn. Stable is always LaGuardia."""


def records(seed: int = 0) -> Iterator[bytes]:
    """Each record is one flight: its airport, its arrival delay, and the toss of a coin."""
    draw = random.Random(seed)
    while True:
        airport, coin = draw.choice(list(_AIRPORTS.values())), draw.choice(("heads", "tails"))
        delay = draw.choice(_delays(airport))
        yield json.dumps({"airport": airport, "coin": coin, _DELAY: delay}).encode()


def release_records(release: str, seed: int = 0) -> Iterator[bytes]:
    """Each record is one flight, as if stable or the canary of that release had served it."""
    draw = random.Random(f"{release} {seed}")
    while True:
        canary = draw.random() < _CANARY_SHARE
        delay = draw.choice(_delays(RELEASES[release] if canary else "LaGuardia"))
        yield json.dumps({"track": "canary" if canary else "stable", _DELAY: delay}).encode()


@cache
def _delays(airport: str) -> list[int]:
    text = files(__package__).joinpath("flights.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(text.splitlines())
    return [int(row["arr_delay"]) for row in rows if _AIRPORTS[row["origin"]] == airport]
