"""Avro records, each read by the schema it was written with."""

import base64
import json
from contextlib import suppress
from io import BytesIO
from typing import Any

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS
from fastavro.schema import SchemaParseException, UnknownType

from pairwatch_agent.records.connect import VARIABLE_SCALE, scaled
from pairwatch_agent.records.formats.avro_bounds import guard
from pairwatch_agent.records.formats.framing import Read
from pairwatch_agent.records.formats.schema import Source

_OURS = "pairwatch"
"""The one logical type that is left in a schema. It makes a value what JSON would hold."""
_NAMING = ("type", "name", "namespace", "symbols", "size")


def _bytes(data: bytes, schema: Any, _: Any) -> Any:
    scale = schema["places"]
    return base64.b64encode(data).decode() if scale is None else scaled(data, scale)


def _variable_scale(data: Any, *_: Any) -> float:
    return scaled(base64.b64decode(data["value"]), data["scale"])


_readers: dict[str, Any] = LOGICAL_READERS
_readers[f"bytes-{_OURS}"] = _readers[f"fixed-{_OURS}"] = _bytes
_readers[f"record-{_OURS}"] = _variable_scale


def reader(source: Source) -> Read:
    root, named = _essential(json.loads(source.text)), _imported(source)
    # fastavro would parse any other root anew for each record, and without its references.
    wrapped = not (isinstance(root, dict) and root["type"] == "record")
    if wrapped:
        root = {"type": "record", "name": "_root", "fields": [{"name": "", "type": root}]}
    schema = parse_schema(root, named)
    check = guard(schema, named)

    def read(payload: bytes) -> Any:
        if check:
            check(payload)
        value: Any = schemaless_reader(BytesIO(payload), schema)
        return value[""] if wrapped else value

    return read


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
