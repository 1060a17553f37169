"""Notifications from a real agent: through kills and resets, and into a real Alertmanager."""

import json
import sqlite3
from contextlib import ExitStack, closing

import pytest

from pairwatch_agent.errors import UserError
from pairwatch_agent.standalone.sqlite import open_store
from tests.support.agent import RunningAgent, write_config
from tests.support.streams import monitor, pairs
from tests.support.tools import alertmanager, free_address, get, run

SECRET = "s3cret-"


def with_target(path, **target):
    lines = (f"{key} = {json.dumps(value)}\n" for key, value in target.items())
    path.write_text(path.read_text("utf-8") + "\n[[notify]]\n" + "".join(lines), "utf-8")
    return path


def test_nothing_is_lost_to_a_reset_and_a_kill_and_no_secret_leaks(broker, topic, hook, tmp_path):
    (tmp_path / "url").write_text(f"{hook.url}/{SECRET}path?key={SECRET}query\n")
    config = write_config(tmp_path, broker.address, [monitor("m", topic)])
    with_target(config, type="webhook", url_file="url", **{"headers.X-Key": "${KEY}"})
    env, hook.answer = {"KEY": f"{SECRET}header"}, lambda body: 503
    broker.send(topic, pairs(1000, shift=2))
    with RunningAgent(config, env) as agent:
        crossed_at = agent.counted("m", 1000)["crossed_at"]
        assert agent.reset("m")[0] == 200
        broker.send(topic, pairs(1000, shift=2, seed=1))
        agent.counted("m", 1000)
        agent.wait(lambda: "cannot notify 'webhook', will retry: HTTP status 503" in agent.log)
        agent.wait(lambda: agent.metric("pairwatch_notifications_pending", target="webhook") == 3)
        assert agent.metric("pairwatch_notification_failures_total") >= 1
        pages = [agent.request(path)[1] for path in ("/metrics", "/api/v1/monitors")]
    assert SECRET not in f"{pages} {agent.log}"
    assert SECRET.encode() not in (tmp_path / "pairwatch.db").read_bytes()

    hook.answer = lambda body: 200
    with RunningAgent(config, env) as agent:
        first, second, third = hook.wait(3)
        assert agent.stop() == 0
    assert first == hook.calls[0].body
    assert (first["n"], second["reason"], third["run"]) == (crossed_at, "reset", 2)
    assert hook.calls[-1].path == f"/{SECRET}path?key={SECRET}query"
    assert hook.calls[-1].headers["X-Key"] == env["KEY"]

    config.write_text(config.read_text().replace('name = "m"', 'name = "new"\nstart = 100000'))
    with RunningAgent(config, env):
        assert [notification["reason"] for notification in hook.wait(4)[3:]] == ["removed"]
    run("promtool", "check", "metrics", input=pages[0])


def test_alertmanager_pages_also_after_its_restart_and_resolves(broker, topic, hook, tmp_path):
    address, receiver = free_address(), hook.url.removeprefix("http://")
    config = write_config(tmp_path, broker.address, [monitor("m", topic)])
    with_target(config, type="alertmanager", url=f"http://{address}", resend_interval=0.3, hold=0.1)
    with ExitStack() as stack:
        with alertmanager(tmp_path, address, receiver):
            agent = stack.enter_context(RunningAgent(config))
            broker.send(topic, pairs(1000, shift=2))
            (alert,) = hook.wait(1)[0]["alerts"]
        assert (alert["status"], alert["labels"]["monitor"]) == ("firing", "m")
        figures = {
            key: float(alert["annotations"][key]) for key in ("n", "estimate", "low", "high")
        }
        reading = agent.monitor("m", "history")["events"][0]["reading"]
        assert figures.items() <= reading.items()
        hook.calls.clear()
        with alertmanager(tmp_path, address, receiver):
            assert hook.wait(1)[0]["alerts"][0]["startsAt"] == alert["startsAt"]
            assert agent.reset("m")[0] == 200
            agent.wait(lambda: hook.taken[-1]["status"] == "resolved", "the alert to resolve")
            assert get(address, "/api/v2/alerts") == []


def test_the_blob_store_keeps_bytes_and_notices_damage(tmp_path):
    path = tmp_path / "state.db"
    with open_store(path) as store:
        assert store.blobs.load("a") is None
        for key, data in [("a", b"old"), ("b", b""), ("a", b"\0new")]:
            store.blobs.save(key, data)
    with open_store(path) as store:
        assert [store.blobs.load(key) for key in "abc"] == [b"\0new", b"", None]
        with closing(sqlite3.connect(path, isolation_level=None)) as other:
            other.execute("UPDATE shelf SET data = x'00'")
        with pytest.raises(UserError, match="fails its checksum"):
            store.blobs.load("a")
