"""Stalls of each cause, and waits that are none. The cluster's own are in test_cluster.py."""

import time

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from pairwatch_agent.kafka import reader, stalls
from pairwatch_agent.kafka.clients import Clients
from tests.support.kafka import PASSWORD, USER
from tests.support.tap import Tap
from tools.kafka import free_port

pytestmark = pytest.mark.xdist_group("kafka")


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(stalls, "STALL_SECONDS", 2.0)
    monkeypatch.setattr(stalls, "_RENEW_SECONDS", 3.0)


def grant(kafka, topic, operation):
    """Once a topic has any rule, a user may do there only what the rules allow."""
    where = ResourceType.TOPIC, topic, ResourcePatternType.LITERAL
    rule = AclBinding(*where, f"User:{USER}", "*", operation, AclPermissionType.ALLOW)
    kafka.admin.create_acls([rule])[rule].result(60)


@pytest.mark.parametrize(
    ("has", "cause"),
    [(AclOperation.DESCRIBE, "the right Read"), (AclOperation.DESCRIBE_CONFIGS, "Describe and")],
)
def test_missing_rights_stall_even_an_empty_topic_until_they_are_given(kafka, has, cause):
    topic, other = kafka.topic(partitions=2), kafka.topic(partitions=1)
    grant(kafka, topic, has)
    login = {"security.protocol": "sasl_ssl", "sasl.mechanism": "PLAIN", "sasl.username": USER}
    login |= {"sasl.password": PASSWORD, "ssl.ca.location": str(kafka.certificate)}
    with Tap(kafka.secure_address, topic, kafka=login) as tap:
        tap.add("other", other)
        tap.until(lambda: cause in tap.source.stalls.get(topic, ""))
        assert f"topic {topic} is stalled" in tap.log
        assert tap.lag() > 0 or has != AclOperation.DESCRIBE
        kafka.send(other, [1])
        assert tap.got(1, "other") == [1]
        grant(kafka, topic, AclOperation.READ)
        kafka.send(topic, range(5))
        assert tap.got(5) == list(range(5))
        tap.until(lambda: not tap.source.stalls and not tap.lag())
    assert tap.values["other"] == [1]


def test_an_absent_kafka_is_a_stall():
    with Tap(f"127.0.0.1:{free_port()}", "t") as tap:
        tap.until(lambda: "not reachable" in tap.source.stalls.get("t", ""))


def test_an_absent_registry_is_a_stall_with_its_own_cause(kafka):
    pytest.importorskip("fastavro")
    topic = kafka.topic(partitions=1)
    kafka.send(topic, [b"\0\0\0\0\7record"])
    registry = {"url": f"http://127.0.0.1:{free_port()}"}
    with Tap(kafka.address, topic, schema_registry=registry) as tap:
        tap.until(lambda: "schema 7" in tap.source.stalls.get(topic, ""))
        assert tap.lag() == 1


def test_a_partition_that_gives_nothing_is_passed_then_named_and_then_read(kafka, monkeypatch):
    """The first consumer never hears of one partition, as if librdkafka had lost it."""

    class Deaf:
        def __init__(self, consumer):
            self._consumer = consumer

        def __getattr__(self, name):
            return getattr(self._consumer, name)

        def incremental_assign(self, partitions):
            self._consumer.incremental_assign([at for at in partitions if at.partition != 1])

    topic, real = kafka.topic(partitions=2), Clients.reading_consumer
    kafka.send(topic, [0], partition=0)
    kafka.send(topic, [1], partition=1)
    monkeypatch.setattr(reader, "PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(Clients, "reading_consumer", lambda self: Deaf(real(self)))
    with Tap(kafka.address, topic) as tap:
        assert tap.got(1) == [0]
        tap.until(lambda: "partition 1 has 1 unread" in tap.source.stalls.get(topic, ""))
        monkeypatch.setattr(Clients, "reading_consumer", real)
        assert tap.got(2) == [0, 1]
        tap.until(lambda: not tap.source.stalls)


def test_a_quiet_a_paused_and_a_missing_topic_are_no_stalls(kafka):
    quiet, paused = kafka.topic(), kafka.topic()
    kafka.send(paused, range(9))
    with Tap(kafka.address, quiet) as tap:
        tap.add("paused", paused), tap.add("missing", f"{quiet}-missing")
        tap.source.pause({paused})
        tap.until(lambda: tap.lag() == 9)
        end = time.monotonic() + 1.5 * stalls.STALL_SECONDS
        tap.until(lambda: time.monotonic() > end)
        assert tap.source.stalls == {}
