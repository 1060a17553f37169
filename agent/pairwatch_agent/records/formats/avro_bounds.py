"""Limits for the few Avro schemas under which a small record can be without bound.

fastavro overflows the C stack on a long chain of a type that holds itself, and never ends on a
huge count of items that take no bytes. Under such a schema each record is walked here first.
"""

import io
from collections.abc import Callable, Iterator
from typing import Any

from fastavro.io.binary_decoder import BinaryDecoder

from pairwatch_agent.records.decoding import MAX_DEPTH

_MOST_EMPTY_ITEMS = 100_000
WIDTHS = {"null": 0, "boolean": 1, "float": 4, "double": 8}


def guard(schema: Any, named: dict[str, Any]) -> Callable[[bytes], None] | None:
    """A check that raises on a payload past the limits, or None if the parsed schema needs none."""
    if not _unbounded(schema, named, ()):
        return None
    return lambda payload: _Walk(payload, named).skip(schema, 0)


def resolved(schema: Any, named: dict[str, Any]) -> tuple[str, Any]:
    """The kind of a parsed schema, and its definition if it was only a name."""
    if isinstance(schema, list):
        return "union", schema
    if isinstance(schema, str):
        return (named[schema]["type"], named[schema]) if schema in named else (schema, None)
    return schema["type"], schema


def children(kind: str, schema: Any) -> list[Any]:
    if kind in ("record", "error"):
        return [field["type"] for field in schema["fields"]]
    if kind in ("array", "map"):
        return [schema["items" if kind == "array" else "values"]]
    return schema if kind == "union" else []


def _unbounded(schema: Any, named: dict[str, Any], within: tuple[str, ...]) -> bool:
    kind, schema = resolved(schema, named)
    if kind in ("record", "error"):
        if schema["name"] in within:
            return True
        within = (*within, schema["name"])
    if any(_unbounded(child, named, within) for child in children(kind, schema)):
        return True
    return kind == "array" and _empty(schema["items"], named)


def _empty(schema: Any, named: dict[str, Any]) -> bool:
    kind, schema = resolved(schema, named)
    if kind in ("record", "error"):
        return all(_empty(child, named) for child in children(kind, schema))
    return kind == "null" or (kind == "fixed" and schema["size"] == 0)


class _Walk:
    def __init__(self, payload: bytes, named: dict[str, Any]) -> None:
        self._file, self._named = io.BytesIO(payload), named
        decoder: Any = BinaryDecoder
        self._long: Callable[[], int] = decoder(self._file).read_long
        self._items = len(payload) + _MOST_EMPTY_ITEMS

    def skip(self, schema: Any, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise RecursionError
        kind, schema = resolved(schema, self._named)
        if kind in WIDTHS or kind == "fixed":
            self._file.read(schema["size"] if kind == "fixed" else WIDTHS[kind])
        elif kind in ("string", "bytes"):
            self._file.read(self._long())
        elif kind == "union":
            self.skip(schema[self._long()], depth)
        elif kind in ("record", "error"):
            for child in children(kind, schema):
                self.skip(child, depth + 1)
        elif kind in ("array", "map"):
            for _ in self._each_item():
                if kind == "map":
                    self.skip("string", depth)
                self.skip(children(kind, schema)[0], depth + 1)
        else:
            self._long()

    def _each_item(self) -> Iterator[int]:
        while count := self._long():
            if count < 0:  # The block's size follows.
                self._long()
            self._items -= abs(count)
            if self._items < 0:
                raise ValueError("too many items")
            yield from range(abs(count))
