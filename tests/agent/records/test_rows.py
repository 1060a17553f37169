"""`[topics.NAME]` through the whole agent."""

import json
import re
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from opentelemetry.trace import SpanKind

from pairwatch import Monitor
from pairwatch_agent.errors import UserError
from tests.agent.gates.canary import decided, start
from tests.agent.replicas.fleet import Fleet, shows
from tests.support.agent import RunningAgent, catch_up, write_config
from tests.support.records import Service, otlp_json, otlp_proto
from tests.support.streams import NOWHERE

MEAN = {"name": "m", "statistic": "mean", "x": "e.v", "block": 1}


def with_table(config, topic, text):
    config.write_text(f"{config.read_text()}\n[topics.{topic}]\n{text}\n")
    return config


def events(rng, records):
    """Some records have no rows and the last is among them. Also gives the values."""
    sizes = [*(rng.integers(0, 400, records - 4) * (rng.random(records - 4) < 0.8)), 0, 0, 0, 0]
    values = [rng.integers(0, 1000, size).tolist() for size in sizes]
    return [{"e": [{"v": v} for v in own]} for own in values], [v for own in values for v in own]


def test_rows_are_counted_once_through_kills(broker, topic, tmp_path):
    config = write_config(
        tmp_path, broker.address, [MEAN | {"topic": topic}], checkpoint_interval=0.02
    )
    with_table(config, topic, 'each = "e"')
    rng, sent = np.random.default_rng(0), []
    for _ in range(3):
        records, values = events(rng, 500)
        with RunningAgent(config) as agent:
            agent.counted("m", len(sent))
            broker.send(topic, records[:250], partition=None)
            agent.counted("m", len(sent) + 1)
            broker.send(topic, records[250:], partition=None)
            agent.stop(signal.SIGKILL)
        sent += values
    view = catch_up(config)["m"]
    assert (view.reading.n, view.counts.rejected) == (len(sent), {})
    assert view.reading.estimate == pytest.approx(np.mean(sent), rel=1e-12)


@pytest.mark.xdist_group("replicas")
def test_rows_are_counted_once_when_a_replica_is_killed(kafka, tmp_path):
    with ExitStack() as stack:
        fleet = Fleet(kafka, tmp_path, stack)
        with_table(fleet.configure(MEAN), fleet.topic, 'each = "e"')
        doomed, survivor = agents = fleet.start(2)
        fleet.shared(agents)
        records, values = events(np.random.default_rng(1), 1000)
        fleet.send(records[:400])
        doomed.counted("m", 1000)
        fleet.send(records[400:800])
        doomed.kill()
        fleet.send(records[800:])
        fleet.shared([survivor])
        survivor.wait(lambda: survivor.metric("pairwatch_consumer_lag") == 0)
        shown = shows(survivor, "m", n=len(values), rejected={})
    assert shown["estimate"] == pytest.approx(np.mean(values), rel=1e-12)


def test_counts_are_of_rows_and_a_record_has_one_dead_letter(broker, topic, tmp_path):
    letters, monitor = broker.topic(), MEAN | {"topic": topic}
    config = write_config(tmp_path, broker.address, [monitor], dead_letter_topic=letters)
    broker.send(topic, [{"e": [{"v": 1}, {}, {"v": "a"}, {}]}, b"{", {"e": []}])
    counts = catch_up(with_table(config, topic, 'each = "e"'))["m"].counts
    assert (counts.rows, counts.filtered) == (1, 1)
    assert counts.rejected == {"missing": 2, "wrong_type": 1, "invalid_json": 1}
    (tmp_path / "other").mkdir()
    reader = MEAN | {"topic": letters, "x": "@headers.pairwatch.offset"}
    copies = catch_up(write_config(tmp_path / "other", broker.address, [reader]))["m"]
    assert (copies.counts.rows, copies.counts.rejected) == (1, {"invalid_json": 1})


@pytest.mark.parametrize(
    "join", [{"join_field": "@headers.ce_id"}, {"join": "key"}, {"join": "order"}]
)
def test_predictions_pair_up_in_order_under_headers(broker, topic, tmp_path, join):
    rng, expected = np.random.default_rng(2), Monitor("independence", block=1)
    for at in range(100):
        old = rng.normal(size=rng.integers(1, 9))
        expected.update(old, old + 1)
        for endpoint, scores in (("default", old), ("canary", old + 1)):
            headers = {"ce_id": str(at), "ce_endpoint": endpoint}
            value = json.dumps({"predictions": scores.tolist()})
            broker.producer.produce(topic, value, str(at), 0, headers=headers)
    broker.producer.flush()
    routing = {"topic": topic, "arm": "@headers.ce_endpoint", "arms": ["default", "canary"]}
    monitor = MEAN | routing | join | {"statistic": "independence", "x": "predictions"}
    config = with_table(
        write_config(tmp_path, broker.address, [monitor]), topic, 'each = "predictions"'
    )
    view = catch_up(config)["m"]
    assert (view.reading.n, view.counts.waiting, view.counts.rejected) == (expected.n, 0, {})
    assert view.reading.estimate == pytest.approx(expected.reading().estimate)


@pytest.mark.parametrize("encode", [otlp_proto, otlp_json])
def test_the_manual_s_gate_on_spans(broker, topic, tmp_path, encode):
    manual = (Path(__file__).parents[3] / "docs/records.md").read_text()
    tables = re.search(r"```toml\n(\[topics.otlp_spans.*?)```", manual, re.S)[1]
    config = write_config(tmp_path, broker.address, [])
    config.write_text(config.read_text() + tables.replace("otlp_spans", topic))
    rng, stable, canary = np.random.default_rng(3), Service("1.4.0"), Service("1.5.0")

    def traffic(errors):
        for service, share in [(stable, 0.002), (canary, errors)] * 100:
            served = [service.span(ms, rng.random() < share) for ms in rng.lognormal(4.6, 0.3, 30)]
            yield encode([*served, service.span(9000, True, kind=SpanKind.CLIENT)])

    with RunningAgent(config) as agent:
        agent.ready()
        start(agent, "good")
        broker.send(topic, traffic(0.002), partition=None)
        assert decided(agent, "good")["decision"] == "pass"
        start(agent, "bad")
        broker.send(topic, traffic(0.2), partition=None)
        gate = decided(agent, "bad")
    assert (gate["decision"], "Check errors" in gate["reason"]) == ("fail", True), gate


def test_another_shape_cannot_add_to_stored_evidence(broker, topic, tmp_path):
    broker.send(topic, [{"e": [{"v": 1}], "f": [2]}])
    monitors = [MEAN | {"topic": topic}]
    catch_up(with_table(write_config(tmp_path, broker.address, monitors), topic, 'each = "e"'))
    with pytest.raises(UserError, match="topics was"):
        catch_up(write_config(tmp_path, broker.address, monitors))
    config = with_table(
        write_config(tmp_path, broker.address, monitors), topic, 'each = ["e", "f"]'
    )
    with pytest.raises(UserError, match="topics was"):
        catch_up(config)


@pytest.mark.parametrize(
    ("topic", "table", "x", "message"),
    [
        ("a.b", 'each = "e"', "e.v", None),
        ('"a.b"', 'format = "otlp"', "attributes.http.size", None),
        ("a.c", 'each = "e"', "e.v", "a topic that nothing reads"),
        ("a.b", 'each = "event"', "events.v", "it reads nothing in event"),
        ("a.b", 'each = ["e", "e"]', "e.v", "names e twice"),
        ("a.b", 'each = "e["', "e.v", "each is wrong"),
        ("a.b", "each = true", "e.v", "each must be a quoted string"),
        ("a.b", 'eahc = "e"', "e.v", "each"),
        ("a.b", 'format = "avro"', "e.v", 'format must be "otlp"'),
        ("a.b", 'format = "otlp"\neach = "e"', "error", "each cannot go with"),
        ("a.b", 'format = "otlp"', "duration", "duration_ms"),
        ("a.b", 'format = "otlp"', "attributes", "attributes.NAME"),
    ],
)
def test_check_names_the_cause(cli, tmp_path, topic, table, x, message):
    config = write_config(tmp_path, NOWHERE, [MEAN | {"topic": "a.b", "x": x}])
    status, _, errors = cli("check", with_table(config, topic, table))
    assert (status, (message or "") in errors) == (2 if message else 0, True), errors
