"""The `[kafka]` table, whose properties librdkafka checks, and the dead-letter topic."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, KafkaException

from pairwatch.errors import suggestion
from pairwatch_agent.config.document import Table, expand, flatten
from pairwatch_agent.config.formats import FormatConfig, parse_formats
from pairwatch_agent.errors import UserError

_DEFAULTS = {
    "client.id": "pairwatch",
    "group.id": "pairwatch",
    "group.protocol": "classic",
    "fetch.queue.backoff.ms": "10",
    "fetch.wait.max.ms": "100",
    "isolation.level": "read_committed",
    "socket.keepalive.enable": "true",
}
# Offsets live in the checkpoint, so librdkafka must neither commit nor move them by itself.
_FIXED = {
    "enable.auto.commit": "false",
    "enable.auto.offset.store": "false",
    "enable.partition.eof": "false",
}
_FROM_LATEST = {
    **dict.fromkeys(["earliest", "smallest", "beginning"], False),
    **dict.fromkeys(["latest", "largest", "end"], True),
}
SECRET = re.compile(
    r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.config|user\.info|auth\.token"
)
"""Matches the properties, of Kafka and of the registry, whose values are never shown."""
TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")
FILE = re.compile(r".*\.(location|keytab|file)")
_PYTHON_ONLY = re.compile(r".*_cb|logger|on_commit|default\.topic\.config")
_OFTEN_USED = (
    *_DEFAULTS,
    *_FIXED,
    *("auto.offset.reset", "bootstrap.servers", "client.rack", "debug", "fetch.max.bytes"),
    *("fetch.min.bytes", "max.partition.fetch.bytes", "sasl.mechanism"),
    *("sasl.password", "sasl.username", "security.protocol", "session.timeout.ms"),
    *("socket.timeout.ms", "ssl.ca.location", "ssl.certificate.location", "ssl.key.location"),
    *("ssl.key.password", "ssl.endpoint.identification.algorithm"),
)
_STOP = "pairwatch.end.of.properties"


@dataclass(frozen=True)
class KafkaConfig:
    """What a consumer is made with, and where a new monitor begins."""

    properties: Mapping[str, str] = field(repr=False)
    from_latest: bool
    formats: FormatConfig = field(default_factory=FormatConfig)
    dead_letter_topic: str | None = None

    @property
    def secrets(self) -> list[str]:
        own = [value for key, value in self.properties.items() if SECRET.search(key)]
        return own + self.formats.secrets


TOP_KEYS = ("dead_letter_topic", "kafka", "schema_registry", "protobuf_classes")


def parse_kafka(top: Table, folder: Path) -> KafkaConfig:
    table = top.table("kafka")
    given: dict[str, str] = {}
    for key, value in flatten(table):
        if key in given:
            raise _error(key, "is given twice")
        given[key] = _text(key, expand(value, f"[kafka] {key}"))
        if FILE.fullmatch(key) and given[key] not in ("", "probe"):
            given[key] = str(folder / given[key])
    start = given.pop("auto.offset.reset", "earliest").lower()
    if start not in _FROM_LATEST:
        hint = suggestion(start, _FROM_LATEST)
        raise _error("auto.offset.reset", f"must be 'earliest' or 'latest'{hint}")
    for key, value in given.items():
        if _FIXED.get(key, value.lower()) != value.lower():
            raise _error(key, "cannot be turned on: pairwatch keeps offsets with its state")
        _ask_librdkafka(key, value)
    if not (given.get("bootstrap.servers") or given.get("metadata.broker.list")):
        raise _error("bootstrap.servers", 'is required, such as "localhost:9092"')
    if given.get("group.id") == "":
        raise _error("group.id", "must not be empty")
    if "transactional.id" in given:
        raise _error("transactional.id", "is for producers; reading transactions needs no setting")
    properties = _DEFAULTS | given | _FIXED | {"auto.offset.reset": "error"}
    return KafkaConfig(
        properties, _FROM_LATEST[start], parse_formats(top, folder), _dead_letter_topic(top)
    )


def _dead_letter_topic(top: Table) -> str | None:
    key = "dead_letter_topic"
    if key not in top.values:
        return None
    topic = top.text(key)
    if not TOPIC.fullmatch(topic):
        raise top.error(key, "must be a Kafka topic's name: letters, digits, '.', '_', '-'")
    monitors = top.values.get("monitor")
    for monitor in monitors if isinstance(monitors, list) else []:
        for name, value in flatten(monitor if isinstance(monitor, dict) else {}):
            read = expand(value if isinstance(value, list) else [value], name)
            if "topic" in name and topic in read:
                raise top.error(key, "is a topic that a monitor reads, so rejects would go round")
    return topic


def _error(key: str, problem: str) -> UserError:
    return UserError(f"[kafka] {key} {problem}")


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ",".join(value)
    if not isinstance(value, str | int | float):
        raise _error(key, "must be a string, a number, true or false")
    return str(value)


def _ask_librdkafka(key: str, value: str) -> None:
    """Properties are set in order, so an unknown last one stops before any client exists."""
    unknown = _error(key, f"is not a librdkafka property{suggestion(key, _OFTEN_USED)}")
    if _PYTHON_ONLY.fullmatch(key) or key == _STOP or not key.isprintable():
        raise unknown
    try:
        Consumer({"group.id": "pairwatch", key: value, _STOP: ""})
    except (KafkaException, TypeError, ValueError) as error:
        reason = error.args[0].str() if isinstance(error, KafkaException) else str(error)
        if _STOP in reason:
            return
        if reason.startswith("No such configuration property"):
            raise unknown from None
        if value and SECRET.search(key):
            reason = reason.replace(value, "***")
        raise _error(key, f"is refused by librdkafka: {reason}") from None
