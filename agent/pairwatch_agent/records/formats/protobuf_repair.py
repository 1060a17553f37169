"""Compiled Protobuf schemas as Karapace writes them, made into what `protoc` would write."""

import re

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
)

_MAP = re.compile(r"map\s*<\s*(\S+?)\s*,\s*(\S+?)\s*>")
_SCALARS = {
    name.removeprefix("TYPE_").lower(): number
    for name, number in FieldDescriptorProto.Type.items()
    if name not in ("TYPE_GROUP", "TYPE_MESSAGE", "TYPE_ENUM")
}


def repair(file: FileDescriptorProto) -> None:
    """Give each `optional` field its oneof, and each map its entry type. Sound files stay."""
    messages = list(file.message_type)
    for message in messages:
        messages += message.nested_type
        for field in message.field:
            if field.proto3_optional and file.syntax != "proto3":
                field.ClearField("proto3_optional")
            elif field.proto3_optional and not field.HasField("oneof_index"):
                field.oneof_index = len(message.oneof_decl)
                message.oneof_decl.add(name=f"_optional_{field.number}")
            if match := _MAP.fullmatch(field.type_name):
                _add_entry(message, field, match[1], match[2])


def _add_entry(message: DescriptorProto, field: FieldDescriptorProto, key: str, value: str) -> None:
    """The entry comes last, so that the declared types keep the indexes that records name."""
    words = (word[:1].upper() + word[1:] for word in field.name.split("_"))
    entry = message.nested_type.add(name="".join(words) + "Entry")
    entry.options.map_entry = True
    for number, (name, kind) in enumerate((("key", key), ("value", value)), 1):
        part = entry.field.add(name=name, number=number, label=field.LABEL_OPTIONAL)
        if kind in _SCALARS:
            part.type = _SCALARS[kind]
        else:
            part.type_name = kind
    field.type, field.type_name, field.label = field.TYPE_MESSAGE, entry.name, field.LABEL_REPEATED
