"""Records and monitors that the agent's tests share."""

import numpy as np

NOWHERE = "broker.invalid:9092"
"""For configs that are only read."""


def monitor(name, topic, statistic="mmd", **more):
    return {"name": name, "topic": topic, "statistic": statistic, "x": "x", "y": "y", **more}


def pairs(count, shift=0.0, scale=1.0, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=count), shift + scale * rng.normal(size=count)
    return [{"x": a, "y": b} for a, b in zip(x.tolist(), y.tolist(), strict=True)]


def column(records, key):
    return np.array([record[key] for record in records])
