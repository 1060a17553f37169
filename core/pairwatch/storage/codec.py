"""The stored form of the core's state. Loading builds only the classes listed here.

Format 1: the 8 bytes `PAIRWTCH`, the format number, the CRC-32 of all that follows and the length
of the header, each as 4 little-endian bytes; a JSON header; the bytes of the arrays. In the header
a list is a tuple, and an object has one key: a class name with its fields, `array` with a type, a
shape and an offset, or `given` for what is never stored, such as a kernel. The names of the classes
and their fields are thus part of the format. A new field needs a default.
"""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pairwatch.errors import StateError
from pairwatch.value import Deferred

MAGIC = b"PAIRWTCH"
FORMAT = 1
PREFIX = struct.Struct("<8sIII")
ARRAY_TYPES = ("<f4", "<f8")


class Codec:
    """Packs trees of the given dataclasses, tuples, float arrays and plain values."""

    def __init__(self, *classes: type) -> None:
        self._classes = {cls.__name__: cls for cls in classes}
        self._fields = {cls: [field.name for field in fields(cls)] for cls in classes}

    def dumps(self, value: Any, given: Mapping[str, object]) -> bytes:
        """Objects of the types in `given` are stored by name alone."""
        blobs = bytearray()
        names = {type(thing): name for name, thing in given.items()}

        def pack(node: Any) -> Any:
            if node is None or isinstance(node, str | int | float):
                return node
            if type(node) in names:
                return {"given": names[type(node)]}
            if isinstance(node, np.ndarray):
                array = np.ascontiguousarray(node, node.dtype.newbyteorder("<"))
                place = [array.dtype.str, node.shape, len(blobs)]
                blobs.extend(array.tobytes())
                return {"array": place}
            if isinstance(node, tuple | Deferred):
                return [pack(item) for item in node]
            values = {name: pack(getattr(node, name)) for name in self._fields[type(node)]}
            return {type(node).__name__: values}

        header = json.dumps(pack(value), separators=(",", ":")).encode()
        body = struct.pack("<I", len(header)) + header + blobs
        return struct.pack("<8sII", MAGIC, FORMAT, zlib.crc32(body)) + body

    def open(self, data: bytes) -> "Packed":
        """Check the frame of `data`, without building anything yet."""
        if len(data) < PREFIX.size or data[: len(MAGIC)] != MAGIC:
            raise StateError("this is not saved pairwatch state")
        _, version, checksum, length = PREFIX.unpack_from(data)
        if version > FORMAT:
            raise StateError(
                f"the state has format {version}, and this release reads up to {FORMAT}; "
                "it was saved by a newer pairwatch, or is damaged"
            )
        if version < 1 or zlib.crc32(memoryview(data)[PREFIX.size - 4 :]) != checksum:
            raise StateError("the state is damaged: its checksum does not match")
        try:
            header = json.loads(data[PREFIX.size : PREFIX.size + length])
        except (ValueError, RecursionError):
            raise StateError("the state is damaged: its header is not JSON") from None
        return Packed(self._classes, header, memoryview(data)[PREFIX.size + length :])


class Packed:
    """A stored tuple, whose items can be built one by one."""

    def __init__(self, classes: Mapping[str, type], header: Any, blobs: memoryview) -> None:
        self._classes, self._header, self._blobs = classes, header, blobs

    def item(self, index: int, kind: Any, given: Mapping[str, object]) -> Any:
        """Build one item, which must be of this kind."""
        try:
            value = self._build(self._header[index], given)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise StateError(f"the state is damaged: {type(error).__name__}: {error}") from error
        if not isinstance(value, kind):
            raise StateError("the state is damaged, or holds something else")
        return value

    def _build(self, node: Any, given: Mapping[str, object]) -> Any:
        if isinstance(node, list):
            return tuple(self._build(item, given) for item in node)
        if not isinstance(node, dict):
            return node
        ((name, content),) = node.items()
        if name == "given":
            return given[content]
        if name == "array":
            kind, shape, offset = content
            kind = ARRAY_TYPES[ARRAY_TYPES.index(kind)]
            return np.frombuffer(self._blobs, kind, math.prod(shape), offset).reshape(shape).copy()
        values = {field: self._build(value, given) for field, value in content.items()}
        return self._classes[name](**values)
