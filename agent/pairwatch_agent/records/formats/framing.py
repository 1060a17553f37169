"""How a record names its schema: by an id before the payload, or by a GUID in a header."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

from confluent_kafka import Message

from pairwatch_agent.records.envelope import headers_of
from pairwatch_agent.records.projection import Fields

Read = Callable[[bytes], Any]
"""Turns a payload into a JSON value or a `Fault`. It may raise anything."""

_HEADER = "__value_schema_id"
_ID_BYTES = 1 + 4
_TAG_BYTES = {0: _ID_BYTES, 1: 1 + 16}


class BatchRead(ABC):
    """A `Read` that is faster on many payloads at once."""

    @abstractmethod
    def __call__(self, payload: bytes) -> Any: ...

    @abstractmethod
    def together(self, payloads: Sequence[bytes], fields: Fields) -> tuple[list[Any], list[int]]:
        """The values, with at least `fields`, but for the payloads at the indices that follow.

        Those must be read one by one.
        """


def framed(messages: Sequence[Message]) -> list[bytes | None]:
    """The values, each with its schema's tag in front even if that came in a header."""
    with suppress(UnicodeDecodeError, SystemError):
        if not any(map(Message.headers, messages)):
            return list(map(Message.value, messages))
    return list(map(_framed, messages))


def split(records: list[Any]) -> tuple[list[bytes], list[Any]]:
    """Each record's tag, and what follows it."""
    if None not in records:
        tags = list(map(itemgetter(slice(_ID_BYTES)), records))
        if all(len(tag) == _ID_BYTES and tag[0] == 0 for tag in set(tags)):
            return tags, list(map(itemgetter(slice(_ID_BYTES, None)), records))
    tags = list(map(tag_of, records))
    return tags, [r and r[len(tag) :] for r, tag in zip(records, tags, strict=True)]


def tag_of(record: bytes | None) -> bytes:
    """The magic byte and the id or GUID, if any. No JSON or bare Protobuf begins like that."""
    size = _TAG_BYTES.get(record[0], 0) if record else 0
    return record[:size] if record and size <= len(record) else b""


def _framed(message: Message) -> bytes | None:
    value = message.value()
    if value is not None:
        for name, tag in headers_of(message):
            if name == _HEADER and tag:
                return bytes(tag) + value
    return value
