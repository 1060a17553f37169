"""Reading many Avro payloads at once gives what fastavro gives for each alone."""

import io
import json
import random

import fastavro
import pytest
from fastavro.utils import generate_many

from pairwatch_agent.records.formats import avro
from pairwatch_agent.records.formats.schema import Source
from tests.support.schemas import record_type

TYPES = {
    "long": "long",
    "note": ["null", "string", "double"],
    "tier": {"type": "enum", "name": "Tier", "symbols": ["FREE", "PAID"]},
    "vector": {"type": "array", "items": "float"},
    "arm": record_type("Arm", ok="boolean", ms="double", tier="Tier", none="null"),
    "arms": {"type": "array", "items": ["null", "Arm"]},
    "tags": {"type": "map", "values": "int"},
    "id": {"type": "fixed", "name": "Id", "size": 3},
    "raw": "bytes",
    "x": "double",
}
SCHEMA = record_type(**TYPES)


def written(schema, record):
    fastavro.schemaless_writer(file := io.BytesIO(), schema, record)
    return file.getvalue()


def damaged(rng, payload):
    at = rng.randrange(len(payload))
    inserted = rng.choice([b"", rng.randbytes(1), b"\xff" * 9 + b"\1", b"\x80" * 12, b"\1"])
    return payload[:at] + inserted + payload[at + 1 :] * (rng.random() < 0.8)


@pytest.mark.parametrize("fields", [None, ["x"], ["arms", "raw", "other"], ["note", "tags"], []])
def test_a_cut_payload_holds_the_same_values(fields):
    random.seed(0)  # fastavro's generator takes no other.
    rng, parsed = random.Random(0), fastavro.parse_schema(SCHEMA)
    read = avro.reader(Source(json.dumps(SCHEMA), {}))
    sound = [written(parsed, record) for record in generate_many(parsed, 100)]
    payloads = [*sound, *(damaged(rng, payload) for payload in sound * 20), b"", sound[0] + b"?"]
    values, left = read.together(payloads, None if fields is None else frozenset(fields))
    assert min(left) >= len(sound)
    assert 0.2 < len(left) / len(payloads) < 0.8
    taken = sorted(set(range(len(payloads))) - set(left))
    for at, value in zip(taken, values, strict=True):
        alone = read(payloads[at])
        assert repr(value) == repr(
            {k: v for k, v in alone.items() if fields is None or k in fields}
        )


def test_one_long_array_is_left_to_fastavro():
    schema = record_type(items={"type": "array", "items": "int"})
    read = avro.reader(Source(json.dumps(schema), {}))
    payloads = [written(schema, {"items": [0] * size}) for size in [100_000, *[1] * 200]]
    assert read.together(payloads, None) == ([], list(range(201)))
