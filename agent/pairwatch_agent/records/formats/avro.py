"""Avro records, each read by the schema it was written with."""

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np
from fastavro import parse_schema, schemaless_reader, schemaless_writer
from fastavro.read import LOGICAL_READERS
from fastavro.schema import SchemaParseException, UnknownType

from pairwatch_agent.records.connect import VARIABLE_SCALE, scaled
from pairwatch_agent.records.formats.avro_bounds import guard
from pairwatch_agent.records.formats.avro_cuts import cut
from pairwatch_agent.records.formats.framing import BatchRead, Read
from pairwatch_agent.records.formats.schema import Source
from pairwatch_agent.records.projection import WHOLE, Fields

_OURS = "pairwatch"
"""The one logical type that is left in a schema. It makes a value what JSON would hold."""
_FEWEST = 100
"""Fewer payloads are read faster one by one."""
_NAMING = ("type", "name", "namespace", "symbols", "size")


def _bytes(data: bytes, schema: Any, _: Any) -> Any:
    scale = schema["places"]
    return base64.b64encode(data).decode() if scale is None else scaled(data, scale)


def _variable_scale(data: Any, *_: Any) -> float:
    return scaled(base64.b64decode(data["value"]), data["scale"])


_readers: dict[str, Any] = LOGICAL_READERS
_readers[f"bytes-{_OURS}"] = _readers[f"fixed-{_OURS}"] = _bytes
_readers[f"record-{_OURS}"] = _variable_scale


class _Reader(BatchRead):
    def __init__(self, source: Source) -> None:
        root, self._named = _essential(json.loads(source.text)), _imported(source)
        # fastavro would parse any other root anew for each record, and without its references.
        self._wrapped = not (isinstance(root, dict) and root["type"] == "record")
        if self._wrapped:
            root = {"type": "record", "name": "_root", "fields": [{"name": "", "type": root}]}
        self._schema: Any = parse_schema(root, self._named)
        self._check = guard(self._schema, self._named)

    def __call__(self, payload: bytes) -> Any:
        if self._check:
            self._check(payload)
        value = _read(payload, self._schema)
        return value[""] if self._wrapped else value

    def together(self, payloads: Sequence[bytes], fields: Fields) -> tuple[list[Any], list[int]]:
        schema = self._schema
        if self._check or self._wrapped or "logicalType" in schema or len(payloads) < _FEWEST:
            return [], list(range(len(payloads)))
        whole = fields is None or WHOLE in fields
        kept = [field for field in schema["fields"] if whole or field["name"] in (fields or ())]
        data, sound = cut(payloads, schema, self._named, {field["name"] for field in kept})
        # What is left is one Avro array, but for the count before it and the zero after.
        rows = {"type": "array", "items": {"type": "record", "name": "_row", "fields": kept}}
        schemaless_writer(count := BytesIO(), "long", int(sound.sum()))
        found = _read(
            count.getvalue() + data + b"\0", schema | {"fields": [{"name": "", "type": rows}]}
        )
        return found[""], np.flatnonzero(~sound).tolist()


def reader(source: Source) -> Read:
    return _Reader(source)


def _read(payload: bytes, schema: Any) -> Any:
    # Bad text is replaced, as in Java: a record's fate must not hang on who reads that field.
    return schemaless_reader(BytesIO(payload), schema, handle_unicode_errors="replace")


def _imported(source: Source) -> dict[str, Any]:
    """The named types of all that a schema refers to, directly or not."""
    sources = [source]
    for each in sources:
        sources += [other for other in each.imports.values() if other not in sources]
    pending = [_essential(json.loads(each.text)) for each in reversed(sources[1:])]
    named: dict[str, Any] = {}
    for _ in sources:  # Each may need others to be parsed first.
        for schema in list(pending):
            with suppress(SchemaParseException, UnknownType):
                trial = dict(named)
                parse_schema(schema, trial)
                named = trial
                pending.remove(schema)
    return named


def _essential(schema: Any) -> Any:
    """A schema with only what reading needs.

    Registries hold defaults and precisions that fastavro refuses. Without their logical types,
    times stay numbers and UUIDs text.
    """
    if isinstance(schema, list):
        return list(map(_essential, schema))
    if isinstance(schema, str):
        return _essential({"type": schema}) if schema == "bytes" else schema
    kind, kept = schema["type"], {key: schema[key] for key in _NAMING if key in schema}
    if kind in ("record", "error"):
        fields = [{"name": f["name"], "type": _essential(f["type"])} for f in schema["fields"]]
        is_decimal = schema["name"].rpartition(".")[2] == VARIABLE_SCALE.rpartition(".")[2]
        return kept | {"fields": fields} | ({"logicalType": _OURS} if is_decimal else {})
    if kind in ("array", "map"):
        key = "items" if kind == "array" else "values"
        return {"type": kind, key: _essential(schema[key])}
    if kind in ("bytes", "fixed"):
        is_decimal = schema.get("logicalType") == "decimal"
        places = int(schema.get("scale") or 0) if is_decimal else None
        return kept | {"logicalType": _OURS, "places": places}
    return kept if kind == "enum" else _essential(kind)
