"""Avro records, each read by the schema it was written with."""

import base64
import json
from decimal import Decimal
from typing import Any

from attrs import evolve
from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.avro import AvroDeserializer

from pairwatch_agent.records.formats.avro_bounds import guard
from pairwatch_agent.records.formats.framing import Read, tag_of
from pairwatch_agent.records.formats.schema import NO_SUBJECTS, Schemas


def reader(schemas: Schemas) -> Read:
    references = {
        key: evolve(version, schema=_as_written(version.schema))
        for key, version in schemas.references.items()
    }
    client: Any = Schemas(_as_written(schemas.root), references)
    # Given a schema, it parses it now, and a fault in the schema is not blamed on each record.
    deserializer: Any = AvroDeserializer(client, client.root, conf=NO_SUBJECTS)
    texts = [s.schema_str or "" for s in (client.root, *(v.schema for v in references.values()))]
    check = guard(texts[0], texts[1:])
    binary = any('"bytes"' in text or '"fixed"' in text for text in texts)

    def read(record: bytes) -> Any:
        if check:
            check(record.removeprefix(tag_of(record) or b""))
        return _plain(deserializer(record)) if binary else deserializer(record)

    return read


def _as_written(schema: Schema) -> Schema:
    """Without logical types but decimals, so that times stay numbers and UUIDs text."""

    def strip(node: dict[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in node.items() if k != "logicalType" or v == "decimal"}

    tree = json.loads(schema.schema_str or "", object_hook=strip)
    return evolve(schema, schema_str=json.dumps(tree))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return float(value) if isinstance(value, Decimal) else value
