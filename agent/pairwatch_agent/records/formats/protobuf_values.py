"""Protobuf messages as JSON values.

Protobuf's own `MessageToDict` writes 64-bit numbers and durations as text, and is slower.
"""

import base64
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.json_format import MessageToDict

from pairwatch_agent.records.connect import scaled

Convert = Callable[[Any], Any]


def converter(descriptor: Any) -> Convert:
    """A function from message to JSON. A field that cannot tell zero from unset is zero."""
    home = descriptor.file.name
    if home == "google/protobuf/wrappers.proto":
        inner = _single(descriptor.fields[0])
        return (lambda message: inner(message.value)) if inner else attrgetter("value")
    if home in ("google/protobuf/timestamp.proto", "google/protobuf/duration.proto"):
        return lambda message: message.seconds + message.nanos / 1e9
    if home == "google/protobuf/struct.proto":
        return MessageToDict
    if descriptor.full_name == "confluent.type.Decimal":
        return lambda message: scaled(message.value, message.scale)
    if descriptor.full_name == "google.type.Decimal":
        return attrgetter("value")

    @cache  # Made on first use, because a type may hold itself.
    def plan() -> list[tuple[str, bool, Convert | None]]:
        return [(field.name, field.has_presence, _whole(field)) for field in descriptor.fields]

    def convert(message: Any) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, may_be_unset, finish in plan():
            if may_be_unset and not message.HasField(name):
                values[name] = None
            else:
                value = getattr(message, name)
                values[name] = finish(value) if finish else value
        return values

    return convert


def _whole(field: Any) -> Convert | None:
    if field.message_type and field.message_type.GetOptions().map_entry:
        item = _single(field.message_type.fields_by_name["value"]) or (lambda value: value)
        return lambda entries: {str(key): item(entries[key]) for key in entries}
    single = _single(field)
    if not field.is_repeated:
        return single
    return (lambda items: list(map(single, items))) if single else list


def _single(field: Any) -> Convert | None:
    if field.message_type:
        return converter(field.message_type)
    if field.enum_type:
        names = {value.number: value.name for value in reversed(field.enum_type.values)}
        return lambda number: names.get(number, str(number))
    if field.type == FieldDescriptor.TYPE_BYTES:
        return lambda data: base64.b64encode(data).decode()
    return None
