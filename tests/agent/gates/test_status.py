"""What a gate decides, and all that holds it back."""

import re
import time
from dataclasses import replace

import numpy as np
import pytest

from pairwatch_agent.runtime.releases import REMEMBERED, following
from tests.agent.gates.canary import GATE, PAIRED, paired, requests
from tests.agent.gates.driver import GateDriver


def passing(gate=GATE, **more):
    driver = GateDriver(gate, **more)
    driver.start("a")
    driver.produce(requests(4000))
    return driver


def test_nothing_is_judged_before_a_release():
    driver = GateDriver(GATE)
    driver.produce(requests(4000, slower=3))
    driver.says("wait", "a release to be started")
    assert (driver.counts.filtered, driver.task.view().crossings) == (4000, 0)


def test_a_pass_is_for_one_release_and_for_a_sound_agent():
    driver = passing()
    driver.says("pass", "for canary against", asked="a")
    driver.says("wait", "judging release 'a', not 'b'", asked="b")
    driver.says("wait", "Kafka", kafka_up=False)
    driver.says("wait", "stuck", taken_at=time.monotonic() - 11)
    driver.says("wait", "read the gate's state", views={})
    behind = {name: replace(view, behind=True) for name, view in driver.task.views().items()}
    driver.says("wait", "catch up", views=behind)
    driver.wait(61)
    driver.says("wait", "stale_after")


def test_a_canary_that_has_stopped_does_not_pass_when_min_duration_ends():
    driver = passing(min_duration=30)
    driver.says("wait", "min_duration has 25 s to go")
    for seed in range(6):
        driver.produce(requests(20, share=0, seed=seed))
    driver.says("wait", "records of canary")
    driver.produce(requests(40))
    driver.says("pass")


def test_no_canary_traffic_is_no_pass():
    driver = GateDriver(GATE)
    driver.start("a")
    driver.produce(requests(4000, share=0))
    driver.says("wait", "canary")


def test_a_new_release_keeps_nothing_of_the_last():
    driver = passing()
    driver.produce(requests(3000, slower=9), seconds=0)
    assert driver.task.view().counts.waiting
    driver.start("b")
    driver.restart()
    driver.wait(5)
    driver.says("wait", "no record has arrived")
    driver.produce(requests(4000, seed=1))
    driver.says("pass")


def test_a_failure_stays_through_better_data_restarts_and_outages():
    driver = GateDriver(PAIRED)
    driver.start("a")
    driver.produce(paired(600, slower=20))
    driver.says("fail", "Check ms is outside its limits (at most +10)")
    driver.produce(paired(20_000, slower=-20))
    driver.restart()
    driver.wait(3600)
    driver.says("fail", kafka_up=False)
    driver.says("wait", asked="b")


def test_wider_limits_settle_a_wait_but_do_not_undo_a_failure():
    def widened(slower):
        driver = GateDriver(PAIRED)
        driver.start("a")
        driver.produce(paired(600, slower))
        wide = GateDriver(PAIRED, check={"ms": PAIRED["check"]["ms"] | {"limits": [-100, 100]}})
        before = driver.status().decision.decision
        driver.task = driver.task.under(wide.factory)
        return before, driver.status().decision.decision

    assert [widened(10), widened(20)] == [("wait", "pass"), ("fail", "fail")]


def test_skip_first_goes_by_timestamps_however_late_they_are_read():
    driver = GateDriver(PAIRED, skip_first=60)
    driver.start("a")
    driver.produce(paired(1000, slower=50))
    driver.says("wait", "skip_first, which has 55 s to go")
    driver.restart()
    driver.wait(100)
    driver.produce(paired(1000, slower=50), age=50)
    driver.says("wait", "before the end of skip_first")
    driver.produce(paired(1000))
    driver.says("pass")
    assert (driver.counts.filtered, driver.counts.rows) == (2000, 1000)


def test_the_reason_says_about_how_many_records_are_needed():
    driver = GateDriver(PAIRED)
    driver.start("a")
    driver.produce(paired(100))
    driver.says("wait", "about 300 more records")
    # Every batch has the same mean, so the estimate stays where it is.
    batch = paired(500)
    offset = np.mean([row["new"] - row["old"] for row in batch])
    batch = [row | {"new": row["new"] - offset + 9.3} for row in batch]
    driver = GateDriver(PAIRED)
    driver.start("a")
    driver.produce(batch)
    told = int(re.search(r"about ([\d,]+) more", driver.says("wait"))[1].replace(",", ""))
    while driver.status().decision.decision == "wait" and driver.counts.rows < 20_000:
        driver.produce(batch)
    assert told / 1.5 < driver.counts.rows - 500 < 1.5 * told


@pytest.mark.parametrize(
    ("value", "more", "says"), [(7.0, {}, "never vary"), (0, {"relative": True}, "for old is 0")]
)
def test_a_check_that_no_records_would_settle_says_so(value, more, says):
    driver = GateDriver(PAIRED, check={"ms": PAIRED["check"]["ms"] | more})
    driver.start("a")
    driver.produce([{"old": value, "new": value}] * 1000)
    driver.says("wait", says)


def test_a_warning_holds_the_gate_and_names_the_setting_that_ends_it():
    driver = passing(split=[95, 5])
    driver.says("wait", "correct split")
    wave = 3 * np.sin(np.arange(20_000) / 300)
    drifting = [r | {"new": r["new"] + w} for r, w in zip(paired(20_000), wave, strict=True)]
    held, let = GateDriver(PAIRED), GateDriver(PAIRED, ignore_warnings=["drift", "dependence"])
    for driver in (held, let):
        driver.start("a")
        driver.produce(drifting)
    held.says("wait", "ignore_warnings = ")
    let.says("pass")


@pytest.mark.parametrize(("seconds", "blocked"), [(119, True), (121, False)])
def test_an_earlier_release_cannot_displace_a_young_one(seconds, blocked):
    present = following(following(None, "old", 0, 0), "new", 0, 1000)
    assert bool(present.blocks("old", 1000 + seconds)) == blocked
    assert not present.blocks("newer", 1000 + seconds)


def test_the_names_remembered_are_bounded():
    release = None
    for name in [*range(3 * REMEMBERED), 250, 250]:
        release = following(release, str(name), 0, 0)
    assert len(set(release.earlier)) == len(release.earlier) <= REMEMBERED
    assert (release.earlier[-1], "250" in release.earlier) == ("299", False)
