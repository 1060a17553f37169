"""Protobuf records, by classes that are built from the registry's schema or named by the user."""

import base64
import importlib
import sys
from functools import cache
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from pairwatch_agent.errors import UserError
from pairwatch_agent.records import decoding
from pairwatch_agent.records.formats.framing import Read, tag_of
from pairwatch_agent.records.formats.protobuf_repair import repair
from pairwatch_agent.records.formats.protobuf_values import converter
from pairwatch_agent.records.formats.schema import Source, installed_module


def reader(source: Source) -> Read:
    file = _add(descriptor_pool.DescriptorPool(), "pairwatch-root.proto", source)

    @cache
    def of_type(indexes: tuple[int, ...]) -> Read:
        descriptor = list(file.message_types_by_name.values())[indexes[0]]
        for index in indexes[1:]:
            descriptor = descriptor.nested_types[index]
        return _bare_reader(GetMessageClass(descriptor))

    def read(payload: bytes) -> Any:
        indexes, message = _split(payload)
        return of_type(indexes)(message)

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
    bare = _bare_reader(kind)

    def read(record: bytes) -> Any:
        if tag := tag_of(record):
            return bare(_split(record[len(tag) :])[1])
        return decoding.decode_one(record) if decoding.is_glue(record) else bare(record)

    return read


def _bare_reader(kind: Any) -> Read:
    parse, convert = kind.FromString, converter(kind.DESCRIPTOR)
    return lambda message: convert(parse(message))


def _split(payload: bytes) -> tuple[tuple[int, ...], bytes]:
    """The indexes that lead to the message's type in its file, and the message after them."""
    if payload[0] == 0:  # The short form for the first type.
        return (0,), payload[1:]
    count, at = _varint(payload, 0)
    if count > decoding.MAX_DEPTH:
        raise ValueError("too many indexes")
    indexes = []
    for _ in range(count):
        index, at = _varint(payload, at)
        indexes.append(index)
    return tuple(indexes), payload[at:]


def _varint(data: bytes, start: int) -> tuple[int, int]:
    """A number in zigzag form that may not be negative, and the place after it."""
    value = 0
    for at, byte in enumerate(data[start : start + 5]):
        value |= (byte & 0x7F) << 7 * at
        if byte < 0x80 and not value & 1:
            return value >> 1, start + at + 1
    raise ValueError("not an index")


def _add(pool: Any, name: str, source: Source | None) -> Any:
    """Add a file to the pool, after its imports. Without a source it must be a standard one."""
    try:
        return pool.FindFileByName(name)
    except KeyError:
        pass
    if source:
        file = _compiled(source.text)
        repair(file)
    elif module := installed_module(name):
        serialized = importlib.import_module(module).DESCRIPTOR.serialized_pb
        file = FileDescriptorProto.FromString(serialized)
    else:
        raise LookupError(f"it imports {name}, and has no reference to it")
    file.name = name
    for dependency in file.dependency:
        _add(pool, dependency, source and source.imports.get(dependency))
    return pool.AddSerializedFile(file.SerializeToString())


def _compiled(text: str) -> FileDescriptorProto:
    try:
        serialized = base64.b64decode(text, validate=True)
        return FileDescriptorProto.FromString(serialized)
    except (ValueError, DecodeError):
        raise UserError(
            "this registry does not give Protobuf schemas in compiled form; "
            "name the topic's class under [protobuf_classes]"
        ) from None
