"""An endless stream of records drawn from real flights, and the monitors that read it.

Flights are drawn at random, with replacement. So the rows are independent, each monitor's true
value is that of the whole file, and the null stays true however long the demo runs.
"""

import csv
import json
import random
from collections.abc import Iterator
from importlib.resources import files

TOPIC = "flights"
MONITORS = (
    {"name": "spread", "statistic": "gmd", "x": "newark.departure"},
    {"name": "coin-flip", "statistic": "mmd", "x": "heads.arrival", "y": "tails.arrival"},
    {"name": "airports", "statistic": "mmd", "x": "newark.arrival", "y": "laguardia.arrival"},
)
QUESTIONS = {
    "spread": "How many minutes apart are two Newark departure delays?",
    "coin-flip": "Do flights differ when a coin picks their group? They cannot.",
    "airports": "Do flights from Newark and LaGuardia differ in arrival delay?",
}


def records(seed: int = 0) -> Iterator[bytes]:
    """Each record holds two flights' delays in minutes, by airport and again by a coin's toss."""
    airports: dict[str, list[dict[str, int]]] = {"EWR": [], "LGA": []}
    text = files(__package__).joinpath("flights.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(text.splitlines()):
        delays = {"departure": int(row["dep_delay"]), "arrival": int(row["arr_delay"])}
        airports[row["origin"]].append(delays)
    draw = random.Random(seed)
    while True:
        newark, laguardia = draw.choice(airports["EWR"]), draw.choice(airports["LGA"])
        heads, tails = (newark, laguardia) if draw.random() < 0.5 else (laguardia, newark)
        record = {"newark": newark, "laguardia": laguardia, "heads": heads, "tails": tails}
        yield json.dumps(record).encode()
