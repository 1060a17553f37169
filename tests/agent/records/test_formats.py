"""Avro, Protobuf and JSON Schema, through a mock of the registry and the embedded broker."""

import json
import random
import sys
import uuid
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaReference, header_schema_id_serializer

from pairwatch_agent.records.rejections import REASONS
from tests.support import schemas
from tests.support.agent import RunningAgent, write_config
from tests.support.schemas import avro, json_schema, protobuf, record_type
from tests.support.streams import NOWHERE, column, monitor, pairs
from tests.support.tap import Tap

PAIR = {"x": 1.5, "y": 0.0}


@pytest.fixture
def tap(broker, topic, registry):
    with Tap(broker.address, topic, schema_registry={"url": registry.url, "timeout": 1}) as opened:
        yield opened


def configured(folder, address, topic, **table):
    spread = monitor("m", topic, "variance", y=None, block=1)
    config = write_config(folder, address, [spread], checkpoint_interval=0.1)
    lines = [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    config.write_text("\n".join([config.read_text(), "[schema_registry]", *lines]))
    return config


def test_formats_may_be_mixed_in_one_topic(broker, topic, registry, tap):
    records = pairs(40)
    for at, write in enumerate([avro, protobuf, json_schema]):
        broker.send(topic, write(registry, topic, records[10 * at : 10 * at + 10]))
    broker.send(topic, [*records[30:], None, b"{"])
    assert (tap.got(42), tap.faults["m"]) == (records, ["tombstone", "invalid_json"])


def test_each_record_is_read_by_the_schema_it_was_written_with(broker, topic, registry, tap):
    versions = [
        (record_type(x="int", old="string"), {"x": 1, "old": "a"}),
        (record_type(y=["null", "double"], x="double"), {"y": None, "x": 2.5}),
        (record_type(x="int", old="string"), {"x": 3, "old": "b"}),
    ]
    for count, (schema, record) in enumerate(versions, 1):
        broker.send(topic, avro(registry, topic, [record], schema))
        assert tap.got(count)[-1] == record


def test_avro_references_and_logical_types(broker, topic, registry, tap):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    moment = {"type": "long", "logicalType": "timestamp-millis"}
    registry.register("arm", {"schema": json.dumps(record_type("Arm", cost=money, at=moment))})
    schema = record_type(canary="Arm", id={"type": "string", "logicalType": "uuid"}, raw="bytes")
    arm = {"cost": Decimal("-12.50"), "at": datetime.fromtimestamp(2, UTC)}
    record = {"canary": arm, "id": (name := uuid.uuid4()), "raw": b"\xff"}
    broker.send(topic, avro(registry, topic, [record], schema, [SchemaReference("Arm", "arm", 1)]))
    assert tap.got(1) == [{"canary": {"cost": -12.5, "at": 2000}, "id": str(name), "raw": "/w=="}]


def test_a_schema_named_in_a_header_or_kept_under_another_subject(broker, topic, registry, tap):
    headers, settings = {}, {"schema.id.serializer": header_schema_id_serializer}
    (bare,) = avro(registry, topic, [PAIR], headers=headers, **settings)
    assert len(bare) == 16
    broker.producer.produce(topic, bare, headers=headers, partition=0)
    broker.send(topic, avro(registry, "elsewhere", [PAIR]))
    assert tap.got(2) == [PAIR, PAIR]


def test_protobuf_needs_no_classes_and_zero_is_not_missing(broker, topic, registry, tap):
    full = {"canary": {"ms": 0}, "bytes_sent": 2**40, "tier": "PAID", "scores": [0, 0.5]}
    full |= {"retries": 0}
    given = full | {"took": {"seconds": 1, "nanos": 500_000_000}, "cost": {}, "tags": {"a": b"?"}}
    broker.send(topic, protobuf(registry, topic, [given, {}], schemas.Request))
    broker.send(topic, protobuf(registry, topic, [{}], schemas.Part))
    broker.send(topic, protobuf(registry, topic, [{}]))
    unset = dict.fromkeys(["canary", "retries", "took", "cost"])
    assert tap.got(4) == [
        full | {"took": 1.5, "cost": 0, "tags": {"a": "Pw=="}},
        unset | {"bytes_sent": 0, "tier": "FREE", "scores": [], "tags": {}},
        {"ok": False},
        {"x": 0, "y": 0},
    ]


def test_a_named_class_reads_framed_and_bare_records(broker, topic, registry):
    bare = [schemas.Pair(**PAIR).SerializeToString(), b"", None, b"\xff"]
    broker.send(topic, protobuf(registry, topic, [PAIR]) + bare)
    with Tap(broker.address, topic, protobuf_classes={topic: "tests.support.schemas:Pair"}) as tap:
        assert tap.got(5) == [PAIR, PAIR, {"x": 0, "y": 0}]
        assert tap.faults["m"] == ["tombstone", "invalid_payload"]


def test_a_registry_that_cannot_compile_protobuf_is_named(broker, topic, registry, tap):
    registry.compiles_protobuf = False
    broker.send(topic, protobuf(registry, topic, [PAIR]))
    tap.until(lambda: "name the topic's class under [protobuf_classes]" in tap.log)
    assert not tap.batches


def test_a_missing_extra_is_named_and_loses_nothing(broker, topic, registry, tap, monkeypatch):
    broker.send(topic, protobuf(registry, topic, [PAIR]))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pairwatch_agent.records.formats.protobuf", None)
        tap.until(lambda: "pip install 'pairwatch[protobuf]'" in tap.log)
    assert tap.got(1) == [PAIR]


def test_damaged_records_are_skipped_and_shift_nothing(broker, topic, registry, tap):
    rng = random.Random(0)
    vectors = record_type(x={"type": "array", "items": "double"}, name="string")
    sound = avro(registry, topic, [{"x": [1.0], "name": "a"}], vectors)
    sound += protobuf(registry, topic, [{}], schemas.Request) + json_schema(registry, topic, [{}])
    damaged = [record[:5] + rng.randbytes(rng.randrange(20)) for record in sound * 100]
    damaged += [sound[0][:-1], b"\0\0\0\1\0abc", b"\0\0"]
    broker.send(topic, [*damaged, *avro(registry, topic, [PAIR])])
    assert tap.got(len(damaged) + 1)[-1] == PAIR
    assert tap.faults["m"][-3:] == ["invalid_payload", "unknown_schema", "invalid_json"]
    assert set(tap.faults["m"]) <= set(REASONS)


def test_a_schema_that_was_unknown_is_asked_for_again(broker, topic, registry, tap, monkeypatch):
    monkeypatch.setattr("pairwatch_agent.records.formats.registry.REFUSAL_BELIEVED_FOR", 1)
    registry.register(f"{topic}-value", {"schema": '"null"'})
    early = b"\0\0\0\0\2" + bytes(16)
    broker.send(topic, [early])
    tap.until(lambda: tap.faults["m"] == ["unknown_schema"])
    avro(registry, topic, [PAIR])
    tap.until(lambda: tap.values["m"] or broker.send(topic, [early]))
    assert tap.values["m"][0] == {"x": 0, "y": 0}


def test_avro_cannot_nest_or_repeat_without_bound(broker, topic, registry, tap):
    chain = record_type("Link", next=["null", "Link"])
    (short,) = avro(registry, topic, [{"next": {"next": None}}], chain)
    voids = record_type(x={"type": "array", "items": "null"})
    (few,) = avro(registry, topic, [{"x": [None]}], voids)
    endless = few[:5] + b"\xfe" + b"\xff" * 7 + b"\x01\0"
    broker.send(topic, [short[:5] + b"\2" * 900_000 + b"\0", endless, short])
    assert tap.got(3) == [{"next": {"next": None}}]
    assert tap.faults["m"] == ["too_deep", "invalid_payload"]


@pytest.mark.parametrize("outage", [503, 401, 404, "hang up", "hang"])
def test_an_outage_holds_only_the_topic_that_needs_a_schema(broker, topic, registry, tap, outage):
    records, other = pairs(20), broker.topic()
    tap.add("other", other)
    broker.send(other, (known := avro(registry, other, [PAIR])))
    tap.got(1, "other")
    written = protobuf(registry, topic, records)
    registry.outage = outage
    broker.send(topic, written)
    tap.until(lambda: f"topic {topic} waits for schema" in tap.log and tap.lag() == 20)
    broker.send(other, known)
    assert (tap.got(2, "other"), tap.values["m"], tap.faults["m"]) == ([PAIR, PAIR], [], [])
    registry.outage = None
    assert tap.got(20) == records


def test_the_agent_outlasts_an_outage_and_a_restart_within_it(broker, topic, registry, tmp_path):
    records, secret = pairs(1000), "registry-password"
    broker.send(topic, avro(registry, topic, records), partition=None)
    registry.outage, registry.login = "hang", f"me:{secret}"
    login = {"basic.auth.user.info": "me:${PASSWORD}"}
    config = configured(tmp_path, broker.address, topic, url=registry.url, **login)
    with RunningAgent(config, {"PASSWORD": secret}) as agent:
        agent.wait(lambda: registry.refused and agent.metric("pairwatch_consumer_lag") == 1000)
        assert (agent.monitor("m")["rejected"], agent.request("/healthz")[0]) == ({}, 200)
        assert agent.stop() == 0
    registry.outage = 500
    with RunningAgent(config, {"PASSWORD": secret}) as agent:
        agent.wait(lambda: "waits for schema 1" in agent.log)
        registry.outage = None
        result = agent.counted("m", 1000)
    assert (result["n"], secret in agent.log) == (1000, False)
    assert result["estimate"] == pytest.approx(np.var(column(records, "x"), ddof=1), rel=1e-9)


def test_without_a_registry_the_format_is_named(broker, topic, registry, tmp_path):
    broker.send(topic, avro(registry, topic, pairs(5)))
    with RunningAgent(write_config(tmp_path, broker.address, [monitor("m", topic)])) as agent:
        assert agent.counted("m", 5)["rejected"] == {"schema_registry": 5}
        assert "(schema id 1), not with plain JSON; set [schema_registry] url" in agent.log


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "url must be an address"),
        ({"url": "localhost:8081"}, "url must be an address"),
        ({"url": "http://me:hunter2@127.0.0.1"}, "url must hold no password"),
        ({"url": "http://127.0.0.1", "basic.auth.userinfo": "a:b"}, "basic.auth.user.info"),
        ({"url": "http://127.0.0.1", "basic.auth.user.info": "hunter2"}, "must be in the form"),
        ({"url": "http://127.0.0.1", "ssl.ca.location": "ca.pem"}, "ca.pem, which does not exist"),
    ],
)
def test_check_names_the_key_at_fault(cli, tmp_path, table, message):
    status, _, errors = cli("check", configured(tmp_path, NOWHERE, "t", **table))
    assert (status, message in errors, "hunter2" in errors) == (2, True, False), errors


@pytest.mark.parametrize(
    ("name", "message"), [("no_pb2:Pair", "cannot be imported"), ("json:loads", "must name a")]
)
def test_check_imports_a_named_class(cli, tmp_path, name, message):
    config = write_config(tmp_path, NOWHERE, [monitor("m", "a.b")])
    config.write_text(f'{config.read_text()}[protobuf_classes]\na.b = "{name}"\n')
    status, _, errors = cli("check", config)
    assert (status, f"[protobuf_classes] a.b {message}" in errors) == (2, True)
