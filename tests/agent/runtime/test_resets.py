"""A reset that meets unread records, and the deletion of a removed monitor."""

import threading
from contextlib import ExitStack

import pytest

from pairwatch_agent.config import load
from pairwatch_agent.service import serve
from pairwatch_agent.standalone.sqlite import peek
from tests.agent.replicas.fleet import Fleet, shows
from tests.support.agent import TOKEN
from tests.support.streams import pairs
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.xdist_group("kafka"), pytest.mark.parametrize("state", [None, "kafka"])]
MONITORS = [{"name": name, "statistic": "variance", "x": "x"} for name in ("stays", "skips")]


@pytest.fixture
def fleet(kafka, tmp_path):
    with ExitStack() as stack:
        yield Fleet(kafka, tmp_path, stack)


def test_a_reset_counts_the_unread_records_or_skips_them(fleet, cli, monkeypatch, state):
    stop = threading.Event()
    with serve(load(fleet.configure(*MONITORS, state=state))) as (agent, url):
        loop = threading.Thread(target=agent.run, args=[stop.is_set])
        loop.start()
        try:

            def counts(*wanted):
                return [view.reading.n for view in agent.snapshot.views.values()] == list(wanted)

            wait_until(lambda: agent.snapshot.placed and counts(0, 0))
            fleet.send(pairs(100))
            wait_until(lambda: counts(100, 100))
            with monkeypatch.context() as patch:
                patch.setattr(
                    "pairwatch_agent.kafka.source.Source.poll", lambda _: stop.wait(0.05) or []
                )
                agent.submit(lambda: None).result(60)
                fleet.send(pairs(1500))
                where = "--url", url, "--token", TOKEN
                assert "up to 1,500 old records" in cli("reset", "stays", *where)[1]
                assert "on new records" in cli("reset", "skips", "--from-end", *where)[1]
            fleet.send(pairs(7))
            wait_until(lambda: counts(1507, 7))
        finally:
            stop.set()
            loop.join()
    fleet.send(pairs(50))
    assert cli("reset", "skips", "--from-end", "--config", fleet.config)[0] == 0
    fleet.send(pairs(3))
    (running,) = fleet.start()
    shows(running, "stays", n=1560)
    shows(running, "skips", n=3, run=3)


def test_a_removed_monitor_is_deleted_whole_and_no_other(fleet, cli, state):
    by_group = MONITORS[1] | {"group_by": "g"}
    fleet.configure(MONITORS[0], by_group, state=state)
    (agent,) = fleet.start()
    fleet.send(pair | {"g": at % 3} for at, pair in enumerate(pairs(600)))
    shows(agent, "skips", n=600)
    assert agent.stop() == 0
    assert "still in the config" in cli("forget", "skips", "--config", fleet.config)[2]
    fleet.configure(MONITORS[0], state=state)
    assert "skips" in cli("forget", "skip", "--config", fleet.config)[2]
    assert cli("forget", "skips", "--config", fleet.config)[0] == 0
    assert "holds nothing" in cli("forget", "skips", "--config", fleet.config)[2]
    if not state:
        assert list(peek(load(fleet.config).state)) == ["stays"]
    fleet.configure(MONITORS[0], MONITORS[1] | {"statistic": "gmd"}, state=state)
    (agent,) = fleet.start()
    shows(agent, "skips", n=600, run=1, groups=None)
    shows(agent, "stays", n=600)
