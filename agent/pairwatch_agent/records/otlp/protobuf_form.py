"""OTLP's Protobuf, parsed by a reduced copy of OpenTelemetry's own definition.

A span's attributes are declared as a map to bytes. That is the same on the wire as a list of keys
and values, and it lets Protobuf find a name without Python looking at the others.
"""

from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.resource.v1 import resource_pb2
from opentelemetry.proto.trace.v1 import trace_pb2

from pairwatch_agent.records.otlp.values import plain

_OF_A_SPAN = ("trace_id", "name", "kind", "start_time_unix_nano", "end_time_unix_nano", "status")


def decode(record: bytes, with_attributes: bool) -> Any:
    """The batch, or None if the record is not Protobuf."""
    try:
        return _batch_class(with_attributes).FromString(record)
    except DecodeError:
        return None


def holds_spans(traces: Any) -> bool:
    """Logs and metrics have the same outer fields, but nothing where a span has its times."""
    firsts = (s.spans[0] for batch in traces.resource_spans for s in batch.scope_spans if s.spans)
    return all(s.start_time_unix_nano or s.end_time_unix_nano for s in firsts)


def columns(spans: Sequence[Any], names: Collection[str]) -> dict[str, list[Any]]:
    """For each name, that attribute of every span."""
    maps, found = [span.attributes for span in spans], {}
    for name in names:
        encoded = [own[name] if name in own else None for own in maps]  # noqa: SIM401 (slower)
        known = {data: _value(data) for data in set(encoded)}
        found[name] = list(map(known.__getitem__, encoded))
    return found


def attributes(span: Any) -> dict[str, Any]:
    return {name: _value(span.attributes[name]) for name in sorted(span.attributes, key=str)}


def _value(data: bytes | None) -> Any:
    try:
        return plain(common_pb2.AnyValue.FromString(data or b""))
    except DecodeError:  # Such as text that was cut inside a character.
        return None


@cache
def _batch_class(with_attributes: bool) -> Any:
    pool: Any = descriptor_pool.DescriptorPool()
    for module in (common_pb2, resource_pb2):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    file = FileDescriptorProto.FromString(trace_pb2.DESCRIPTOR.serialized_pb)
    file.syntax = "proto2"  # So that one name that is not UTF-8 does not cost the whole batch.
    span = next(message for message in file.message_type if message.name == "Span")
    for field in list(span.field):
        if field.name == "attributes" and with_attributes:
            entry = span.nested_type.add(name="AttributesEntry")
            entry.options.map_entry, field.type_name = True, entry.name
            entry.field.add(name="key", number=1, type=field.TYPE_STRING)
            entry.field.add(name="value", number=2, type=field.TYPE_BYTES)
        elif field.name not in _OF_A_SPAN:
            span.field.remove(field)
    added = pool.AddSerializedFile(file.SerializeToString())
    return GetMessageClass(added.message_types_by_name["TracesData"])
