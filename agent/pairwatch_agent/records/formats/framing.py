"""How a record names its schema: by an id before the payload, or by a GUID in a header."""

from collections.abc import Callable
from typing import Any

from confluent_kafka import Message

from pairwatch_agent.records.envelope import headers_of as headers_of

Read = Callable[[bytes], Any]
"""Turns a framed record into a JSON value or an `Fault`. It may raise anything."""

_HEADER = "__value_schema_id"
_TAG_BYTES = {0: 1 + 4, 1: 1 + 16}


def framed(message: Message) -> bytes | None:
    """The value, with its schema's tag in front even if that came in a header."""
    value = message.value()
    if value is not None:
        for name, tag in headers_of(message):
            if name == _HEADER and tag:
                return bytes(tag) + value
    return value


def tag_of(record: bytes | None) -> bytes | None:
    """The magic byte and the id or GUID. Neither JSON nor bare Protobuf can begin like that."""
    size = _TAG_BYTES.get(record[0], 0) if record else 0
    return record[:size] if record and 0 < size <= len(record) else None
