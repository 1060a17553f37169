"""The `[kafka]` table: librdkafka's properties, checked by librdkafka."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, KafkaException

from pairwatch.errors import suggestion
from pairwatch_agent.config.document import Table, expand
from pairwatch_agent.errors import UserError

_DEFAULTS = {
    "client.id": "pairwatch",
    "group.id": "pairwatch",
    "group.protocol": "classic",
    "fetch.queue.backoff.ms": "10",
    "fetch.wait.max.ms": "100",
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
_SECRET = re.compile(r"password|passphrase|secret|key\.pem|jaas|oauthbearer\.config")
_PYTHON_ONLY = re.compile(r".*_cb|logger|on_commit|default\.topic\.config")
_OFTEN_USED = (
    *_DEFAULTS,
    *_FIXED,
    *("auto.offset.reset", "bootstrap.servers", "client.rack", "debug", "fetch.max.bytes"),
    *("fetch.min.bytes", "isolation.level", "max.partition.fetch.bytes", "sasl.mechanism"),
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

    @property
    def secrets(self) -> list[str]:
        return [value for key, value in self.properties.items() if _SECRET.search(key)]


TOP_KEYS = ("kafka",)


def parse_kafka(top: Table, folder: Path) -> KafkaConfig:
    table = top.table("kafka")
    given: dict[str, str] = {}
    for key, value in _flatten(table):
        if key in given:
            raise _error(key, "is given twice")
        given[key] = _text(key, expand(value, f"[kafka] {key}"))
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
    properties = _DEFAULTS | given | _FIXED | {"auto.offset.reset": "error"}
    return KafkaConfig(properties, _FROM_LATEST[start])


def _error(key: str, problem: str) -> UserError:
    return UserError(f"[kafka] {key} {problem}")


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted dotted key as nested tables; join them again."""
    for key, value in table.items():
        if isinstance(value, dict) and prefix.count(".") < 10:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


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
        if value and _SECRET.search(key):
            reason = reason.replace(value, "***")
        raise _error(key, f"is refused by librdkafka: {reason}") from None
