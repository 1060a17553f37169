"""A gate on latency and errors, traffic for it, and its routes on a running agent."""

import json
import math
from urllib.parse import quote

import numpy as np

from tests.support.agent import TOKEN

GATE_TOKEN = "token-of-the-gate"
CHECKS = {
    "p50": {
        "statistic": "quantile",
        "q": 0.5,
        "x": "ms",
        "relative": True,
        "limits": [-math.inf, 0.3],
    },
    "errors": {"statistic": "mean", "x": "error", "limits": [-math.inf, 0.05]},
}
GATE = {
    "name": "checkout",
    "topic": "t",
    "arm": "track",
    "arms": ["stable", "canary"],
    "check": CHECKS,
}
PAIRED = {
    "name": "checkout",
    "topic": "t",
    "check": {"ms": {"statistic": "mean", "x": "old", "y": "new", "limits": [-math.inf, 10]}},
}


def requests(count, slower=1.0, errors=0.01, seed=0, share=0.5):
    rng = np.random.default_rng(seed)
    canary = rng.random(count) < share
    ms = rng.lognormal(4, 0.5, count) * np.where(canary, slower, 1)
    failed = rng.random(count) < np.where(canary, errors, 0.01)
    rows = zip(canary.tolist(), ms.tolist(), failed.tolist(), strict=True)
    return [{"track": "canary" if c else "stable", "ms": v, "error": e} for c, v, e in rows]


def paired(count, slower=0.0, seed=0):
    old, new = np.random.default_rng(seed).normal(100, 10, (2, count)).tolist()
    return [{"old": a, "new": b + slower} for a, b in zip(old, new, strict=True)]


def add_gate(config, gate=GATE, **more):
    """Append a `[[gate]]` table to a config file."""

    def spelt(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{k} = {spelt(v)}" for k, v in value.items()) + " }"
        return json.dumps(value).replace("Infinity", "inf")

    lines = [f"{key} = {spelt(value)}" for key, value in (gate | more).items()]
    config.write_text("\n".join([config.read_text(), "[[gate]]", *lines, ""]))
    return config


def post(agent, body, part="", token=TOKEN, name="checkout"):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    data = body if isinstance(body, bytes) else json.dumps(body)
    return agent.request(f"/api/v1/gates/{name}{part}", "POST", headers, data)


def start(agent, release, name="checkout"):
    """Repeats the request, as callers do, until the release has started."""

    def started():
        status, gate = post(agent, {"release": release}, name=name)
        return status == 200 and gate["release"] == release and gate

    return agent.wait(started, f"release {release}")


def get(agent, release=None, name="checkout"):
    query = "" if release is None else f"?release={quote(release)}"
    headers = {"Authorization": f"Bearer {TOKEN}"}
    status, gate = agent.request(f"/api/v1/gates/{name}{query}", headers=headers)
    assert status == 200, gate
    return gate


def decided(agent, release, name="checkout"):
    """The gate at its first answer that is not `wait`."""
    seen = {}

    def probe():
        seen.update(get(agent, release, name))
        return seen["decision"] != "wait"

    try:
        agent.wait(probe, "a decision")
    except BaseException as error:
        error.add_note(seen.get("reason", ""))
        raise
    return seen


def records(gate):
    """The usable records that each check has been given."""
    return [sum(check["arm_counts"].values()) for check in gate["checks"]]
