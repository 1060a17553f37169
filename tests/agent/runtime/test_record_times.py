"""Charts, events and staleness bear the records' own times."""

from dataclasses import replace

import pytest

from pairwatch_agent.web.documents import history_document, monitor_document
from tests.support.driver import Record, TaskDriver
from tests.support.streams import pairs

DAY, STEP = 86_400, 10


def backlog(values, age, batch=2000, **monitor):
    """A driver that has read, in one moment, a record for every `STEP` seconds until `age` ago."""
    driver = TaskDriver(statistic="mean", x="x", y="y", **monitor)
    first = driver.now - age - STEP * len(values)
    records = [Record(value, first + STEP * at) for at, value in enumerate(values, 1)]
    for at in range(0, len(records), batch):
        driver.send(records[at : at + batch])
    return driver, lambda n: pytest.approx(first + STEP * n, abs=2 * STEP)


def test_an_incident_in_a_backlog_is_dated_by_its_records():
    values = pairs(6000) + pairs(3000, shift=1, seed=1)
    driver, time_of = backlog(values, 2 * DAY, mode="watch")
    driver.restart()
    view = driver.task.view()
    history, shown = history_document(view), monitor_document(view, driver.now)
    assert [p["time"] for p in history["points"]] == [time_of(p["n"]) for p in history["points"]]
    assert [e["time"] for e in history["events"]] == [time_of(shown["crossed_at"])]
    assert (shown["onset_time"], shown["last_observation"]) == (
        time_of(shown["onset"]),
        time_of(9000),
    )


@pytest.mark.parametrize(("age", "status"), [(5, "within"), (2 * DAY, "undecided")])
def test_old_records_give_no_pass_however_lately_they_were_read(age, status):
    driver, _ = backlog(pairs(3000), age, limits=[-1, 1])
    shown = monitor_document(driver.task.view(), driver.now)
    assert (shown["status"], shown["stale"]) == (status, age > DAY)
    assert shown["verdict"].startswith("Stale, with its newest record 2 days old") == (age > DAY)


def test_a_monitor_that_is_behind_does_not_pass():
    driver, _ = backlog(pairs(3000), 5, limits=[-1, 1])
    shown = monitor_document(replace(driver.task.view(), behind=True), driver.now)
    assert (shown["status"], shown["verdict"].startswith("Behind its topic")) == ("undecided", True)
