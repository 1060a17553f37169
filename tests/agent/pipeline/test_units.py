"""Users who send many records: `unit`, and the warning without it."""

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.rows.unpaired import ArmLabels
from pairwatch_agent.errors import UserError
from pairwatch_agent.pipeline.factory import MonitorFactory
from tests.agent.pipeline.traffic import kinds, labelled, play
from tests.support.driver import LABELLED, TWO_TOPICS, TaskDriver, definitions

MEAN = {"statistic": "mean"}


def by_user(count=8000, users=500, share=0.5, seed=0):
    """An A/A test in which each user has an arm and a level."""
    rng = np.random.default_rng(seed)
    user = rng.integers(users, size=count)
    arms = np.where(rng.random(users) < share, "b", "a")[user]
    values = rng.normal(size=users)[user] + rng.normal(size=count)
    return labelled(count, arm=arms, v=values, user=user)


def key(value):
    return b"user-%d" % value["user"]


def width(reading):
    return reading.high - reading.low


@pytest.mark.parametrize("spell", [int, str, float])
def test_a_unit_gives_the_reading_of_python_through_restarts(spell):
    values, direct = by_user(), Monitor("mean")
    v, user, arm = (np.array([each[name] for each in values]) for name in ("v", "user", "arm"))
    direct.update(v, ArmLabels(arm == "b"), x_units=user)
    values = [each | {"user": spell(each["user"])} for each in values]
    reading = play(TaskDriver(**LABELLED, **MEAN, unit="user"), values, restart=True)
    assert (reading.n, width(reading)) == (8000, pytest.approx(width(direct.reading())))


@pytest.mark.parametrize(
    "monitor",
    [
        LABELLED | {"unit": "@key"},
        TWO_TOPICS | {"unit": "user"},
        LABELLED | {"unit": "user", "join": "order"},
        {"y": "w", "unit": "@key"},
    ],
)
def test_a_unit_widens_the_interval_in_every_layout(monitor):
    values = [each | {"w": -each["v"]} for each in by_user()]
    plain = play(TaskDriver(**MEAN, **monitor | {"unit": False}), values, key=key)
    reading = play(TaskDriver(**MEAN, **monitor), values, key=key, restart=True)
    # Sixteen records for each user, whose level is half of the variance, give a ratio of 3.
    assert (reading.n, kinds(reading)) == (plain.n, [])
    assert 2 < width(reading) / width(plain) < 4.5


@pytest.mark.parametrize("statistic", ["mmd", "energy"])
def test_with_a_unit_a_distance_takes_no_users_for_a_difference(statistic):
    values = by_user(12_000, 200)
    plain, own = (TaskDriver(**LABELLED, statistic=statistic, unit=u) for u in (False, "user"))
    assert play(plain, values, 4000).status == "crossed"
    assert play(own, values, 4000, restart=True).status == "undecided"


@pytest.mark.parametrize("monitor", [LABELLED, {"y": "w"}])
def test_a_unit_reaches_each_group(monitor):
    values = [each | {"w": -each["v"], "g": max(each["user"] - 460, 0)} for each in by_user()]
    drivers = [TaskDriver(**MEAN, **monitor, group_by="g", unit=u) for u in (False, "user")]
    for driver in drivers:
        play(driver, values)
    plain, reading = (driver.task.views()["m/0"].reading for driver in drivers)
    assert 2 < width(reading) / width(plain) < 4.5


def test_a_record_without_a_unit_is_one_of_its_own_and_no_id_is_stored():
    values = labelled(4000, user=[None, "", "null", "alice@example.org"] * 1000)
    values = [v | {"user": f"{at}{v['user']}"} if at % 4 == 3 else v for at, v in enumerate(values)]
    driver = TaskDriver(**LABELLED, **MEAN, unit="user")
    reading = play(driver, values, restart=True)
    assert (reading.n, "example" in repr(driver.stored)) == (4000, False)
    assert width(reading) < 1.3 * width(play(TaskDriver(**LABELLED, **MEAN), values))
    assert "75% of the latest records have no user" in reading.warning


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        ({"statistic": "gmd", "unit": "u"}, "unit cannot be used: .* not gmd"),
        ({"unit": True}, "unit must be a path"),
        ({"unit": "a..b"}, "unit is wrong"),
    ],
)
def test_a_unit_that_cannot_serve_is_refused_by_name(monitor, words):
    with pytest.raises(UserError, match=words):
        TaskDriver(**monitor)


def test_only_a_path_for_unit_changes_the_definition():
    plain, waived, own = (
        MonitorFactory(*definitions(MEAN | more)) for more in ({}, {"unit": False}, {"unit": "u"})
    )
    assert waived.changes(plain.identity) == []
    assert own.changes(plain.identity) == ["unit was None and is now 'u'"]
    assert plain.changes(own.identity) == ["unit was 'u' and is now None"]


@pytest.mark.parametrize("monitor", [LABELLED | MEAN, TWO_TOPICS | {"statistic": "mmd"}])
@pytest.mark.parametrize(("users", "share"), [(100, 0.5), (2000, 0.5), (1000, 0.05), (8000, 0.5)])
def test_keys_that_repeat_within_one_arm_raise_a_doubt(monitor, users, share):
    reading = play(TaskDriver(**monitor), by_user(8000, users, share), 4000, key, restart=True)
    assert 'Set unit = "@key"' in reading.warning
    assert "unit = false" in reading.warning


@pytest.mark.parametrize(
    ("values", "more"),
    [
        (by_user(users=20), {}),
        (by_user(), {"unit": False}),
        (labelled(8000, user=range(8000)), {}),
        (labelled(8000, user=np.arange(8000) % 500), {}),
        (labelled(8000, 0.02, user=np.arange(8000) % 4000), {}),
    ],
    ids=["hosts", "waived", "distinct", "both arms", "small canary"],
)
def test_other_keys_raise_none(values, more):
    assert "keys" not in kinds(play(TaskDriver(**LABELLED, **MEAN, **more), values, 4000, key))


def test_the_counts_of_partitions_add_up_to_the_doubt():
    drivers, values = [TaskDriver(**LABELLED, **MEAN) for _ in range(4)], by_user(users=120)
    for at, driver in enumerate(drivers):
        own = play(driver, [v for v in values if v["user"] % 4 == at], 4000, key)
        assert "keys" not in kinds(own)
    counts, first = sum((d.counts for d in drivers[1:]), drivers[0].counts), drivers[0]
    assert "keys" in kinds(first.factory.reading(first.task.view().monitor, counts))
