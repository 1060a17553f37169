"""The chances of a false `fail` and a false `pass`, in short. benchmarks/gates.py runs longer."""

import math

from pairwatch_agent.gates.decision import Check, decide
from pairwatch_agent.pipeline.factory import MonitorFactory
from tests.agent.gates.canary import PAIRED
from tests.agent.gates.driver import configured
from tests.core.streams import assert_keeps_alpha, generators

CHECK = {"statistic": "mean", "x": "v", "limits": [-math.inf, 0], "block": 1}
GATE = PAIRED | {"check": dict.fromkeys("abc", CHECK)}
CHECKS = MonitorFactory(configured(GATE).gates[0].definition).checks


def first_decision(rng, means):
    monitors = {name: factory.empty.copy() for name, factory in CHECKS.items()}
    for _ in range(3):
        for monitor, mean in zip(monitors.values(), means, strict=True):
            monitor.update(rng.normal(mean, 1, 400))
        decision, _ = decide([Check(name, own, own.reading()) for name, own in monitors.items()])
        if decision != "wait":
            break
    return decision


def test_a_release_at_all_its_limits_fails_with_a_chance_of_alpha_at_most():
    def errs(rng):
        return first_decision(rng, [0, 0, 0]) == "fail"

    assert_keeps_alpha(errs, detects=0.2, key=1, narrow=0.3)


def test_a_release_past_one_limit_passes_with_a_chance_of_that_checks_share_at_most():
    def errs(rng):
        return first_decision(rng, [1e-6, -1, -1]) == "pass"

    assert_keeps_alpha(errs, detects=0.15, key=2, alpha=0.05 / 3, narrow=0.2)


def test_clear_cases_are_decided():
    for means, right in (([-0.3] * 3, "pass"), ([-0.3, -0.3, 0.3], "fail")):
        assert {first_decision(rng, means) for rng in generators(5, 3)} == {right}
