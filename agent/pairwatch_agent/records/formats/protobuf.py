"""Protobuf records, by classes that are built from the registry's schema or named by the user."""

import base64
import importlib
import io
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from pairwatch_agent.errors import UserError
from pairwatch_agent.records.formats.framing import Read, tag_of
from pairwatch_agent.records.formats.protobuf_values import converter
from pairwatch_agent.records.formats.schema import NO_SUBJECTS, Schemas


def reader(schemas: Schemas) -> Read:
    file = _add(descriptor_pool.DescriptorPool(), "pairwatch-root.proto", schemas.root, schemas)

    @cache
    def of_type(indexes: tuple[int, ...]) -> Read:
        descriptor = list(file.message_types_by_name.values())[indexes[0]]
        for index in indexes[1:]:
            descriptor = descriptor.nested_types[index]
        return _framed_reader(GetMessageClass(descriptor))

    def read(record: bytes) -> Any:
        if record[0] == 0 == record[5]:  # An id, and the short form for the first type.
            return of_type((0,))(record)
        frame = SchemaId("PROTOBUF")
        frame.from_bytes(io.BytesIO(record))
        if min(indexes := tuple(frame.message_indexes or (0,))) < 0:
            raise IndexError(indexes)
        return of_type(indexes)(record)

    return read


def class_reader(topic: str, name: str, folder: Path) -> Read:
    """Reads records of the class `module:Class`, with the registry's framing or with none."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    module, _, path = name.partition(":")
    try:
        kind: Any = importlib.import_module(module)
        for step in path.split(".") if path else ():
            kind = getattr(kind, step)
    except Exception as error:  # It is the user's module, and may raise anything.
        raise UserError(f"[protobuf_classes] {topic} cannot be imported: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Message)):
        raise UserError(
            f'[protobuf_classes] {topic} must name a message class, like "requests_pb2:Request"'
        )
    framed, convert = _framed_reader(kind), converter(kind.DESCRIPTOR)
    return lambda record: framed(record) if tag_of(record) else convert(kind.FromString(record))


def _framed_reader(kind: Any) -> Read:
    deserializer: Any = ProtobufDeserializer(kind, NO_SUBJECTS)
    convert: Callable[[Any], Any] = converter(kind.DESCRIPTOR)
    return lambda record: convert(deserializer(record))


def _add(pool: Any, name: str, schema: Schema | None, schemas: Schemas) -> Any:
    """Add a file to the pool, after its imports. Without a schema it is one of Protobuf's own."""
    try:
        return pool.FindFileByName(name)
    except KeyError:
        pass
    if schema is None:
        serialized = descriptor_pool.Default().FindFileByName(name).serialized_pb
        file = FileDescriptorProto.FromString(serialized)
    else:
        file = _compiled(schema)
        file.name = name
    references: Any = (schema and schema.references) or ()
    imports = {r.name: schemas.references.get((r.subject, r.version)) for r in references}
    for dependency in file.dependency:
        version = imports.get(dependency)
        _add(pool, dependency, version.schema if version else None, schemas)
    return pool.AddSerializedFile(file.SerializeToString())


def _compiled(schema: Schema) -> FileDescriptorProto:
    try:
        serialized = base64.b64decode(schema.schema_str or "", validate=True)
        return FileDescriptorProto.FromString(serialized)
    except (ValueError, DecodeError):
        raise UserError(
            "this registry does not give Protobuf schemas in compiled form; "
            "name the topic's class under [protobuf_classes]"
        ) from None
