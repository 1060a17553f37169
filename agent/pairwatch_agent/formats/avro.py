"""Avro records, each read by the schema it was written with."""

import base64
import json
from decimal import Decimal
from typing import Any

from attrs import evolve
from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.avro import AvroDeserializer

from pairwatch_agent.formats.framing import Read
from pairwatch_agent.formats.schema import NO_SUBJECTS, Schemas


def reader(schemas: Schemas) -> Read:
    references = {
        key: evolve(version, schema=_as_written(version.schema))
        for key, version in schemas.references.items()
    }
    client: Any = Schemas(_as_written(schemas.root), references)
    # Given a schema, it parses it now, and a fault in the schema is not blamed on each record.
    read: Any = AvroDeserializer(client, client.root, conf=NO_SUBJECTS)
    texts = " ".join(s.schema_str for s in (client.root, *(v.schema for v in references.values())))
    if '"bytes"' in texts or '"fixed"' in texts:
        return lambda record: _plain(read(record))
    return lambda record: read(record)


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
