"""How often a gate of three checks decides wrongly, and how soon it decides, at alpha 0.05."""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from benchmarks import report
from pairwatch.rows.unpaired import ArmLabels
from pairwatch_agent.config import parse
from pairwatch_agent.gates.decision import Check, Outcome, decide
from pairwatch_agent.pipeline.factory import MonitorFactory
from tests.core.streams import generators

_QUANTILE = {"statistic": "quantile", "x": "ms", "relative": True}
_CHECKS = {
    "p50": _QUANTILE | {"q": 0.5, "limits": [-math.inf, 0.1]},
    "p99": _QUANTILE | {"q": 0.99, "limits": [-math.inf, 0.2]},
    "errors": {"statistic": "mean", "x": "error", "limits": [-math.inf, 0.005]},
}
_GATE = {"name": "g", "topic": "t", "arm": "arm", "arms": ["a", "b"], "check": _CHECKS}
_CONFIG = {"kafka": {"bootstrap.servers": "127.0.0.1:1"}, "gate": [_GATE]}
_FACTORY = MonitorFactory(parse(_CONFIG, Path()).gates[0].definition)
_SIGMA, _ERRORS = 0.5, 0.01
_HORIZON = 40_000


class Canary(NamedTuple):
    """How a canary differs from a baseline of lognormal(4, 0.5) latencies and 1% errors."""

    p50: float = 0.0
    p99: float = 0.0
    errors: float = 0.0


AT_THE_LIMITS = Canary(0.1, 0.2, 0.005)
PAST_A_LIMIT = {
    "p50": Canary(p50=0.1001),
    "p99": Canary(p99=0.2001),
    "errors": Canary(errors=0.005001),
}
_CLEAR = (
    ("Equal", Canary(), 0.5),
    ("Equal", Canary(), 0.1),
    ("30% slower", Canary(0.3, 0.3), 0.1),
    ("3% errors", Canary(errors=0.02), 0.1),
)


def release(
    rng: np.random.Generator, canary: Canary, share: float, most: int
) -> tuple[Outcome, int]:
    """The first decision and the records it took, with a look at every 5% more of them."""
    monitors = {name: own.empty.copy() for name, own in _FACTORY.checks.items()}
    sigma = _SIGMA + (math.log1p(canary.p99) - math.log1p(canary.p50)) / norm.ppf(0.99)
    decision: Outcome = "wait"
    records = 0
    while decision == "wait" and records < most:
        size = min(max(200, records // 20), most - records)
        is_y, z = rng.random(size) < share, rng.normal(size=size)
        ms = np.exp(4 + np.where(is_y, math.log1p(canary.p50) + sigma * z, _SIGMA * z))
        failed = rng.random(size) < _ERRORS + canary.errors * is_y
        for name, monitor in monitors.items():
            monitor.update(failed if name == "errors" else ms, ArmLabels(is_y))
        records += size
        checks = [Check(name, own, own.reading()) for name, own in monitors.items()]
        statuses = {check.reading.status for check in checks}
        if "crossed" in statuses or statuses == {
            "within"
        }:  # The reason for a wait is slow to find.
            decision, _ = decide(checks)
    return decision, records


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    print(report.machine())
    report.heading(f"Wrong decisions within {_HORIZON:,} records", "Canary", "Wrong", "Runs")
    borderline = [("At all three limits", AT_THE_LIMITS, "fail")]
    borderline += [(f"Just past the limit of {n}", c, "pass") for n, c in PAST_A_LIMIT.items()]
    for key, (name, canary, wrong) in enumerate(borderline):
        found = [release(rng, canary, 0.5, _HORIZON)[0] for rng in generators(runs, key)]
        report.row(name, f"`{wrong}` in {found.count(wrong)}", runs)
    report.heading("Records to a decision", "Canary", "Share", "Pass", "Fail", "Median records")
    for key, (name, canary, share) in enumerate(_CLEAR, len(borderline)):
        ends = [release(rng, canary, share, 1_000_000) for rng in generators(runs // 10, key)]
        found, median = [end[0] for end in ends], np.median([end[1] for end in ends])
        report.row(name, f"{share:.0%}", found.count("pass"), found.count("fail"), f"{median:,.0f}")


if __name__ == "__main__":
    main()
