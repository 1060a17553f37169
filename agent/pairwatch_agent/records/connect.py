"""Decimals of Kafka Connect and Debezium: Base64 in the payload, with the scale in the schema."""

import base64
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import msgspec

MARK = b'Decimal"'
"""JSON without these bytes holds no such schema."""
VARIABLE_SCALE = "io.debezium.data.VariableScaleDecimal"
_FIXED_SCALE = "org.apache.kafka.connect.data.Decimal"
_MOST_DIGITS = 20_000  # PostgreSQL allows a scale of 16,383.
_LARGEST_CACHED = 2**18

_Convert = Callable[[Any], Any]


def scaled(unscaled: bytes, scale: int) -> float:
    """The number that big-endian two's complement and a count of decimal places stand for."""
    if max(abs(scale), len(unscaled)) > _MOST_DIGITS:
        return math.nan
    whole, power = int.from_bytes(unscaled, signed=True), int(10 ** abs(scale))
    try:
        return whole / power if scale >= 0 else float(whole * power)
    except OverflowError:
        return math.inf


def with_numbers(record: Any) -> Any:
    """A record of `schema` and `payload` with its decimals as numbers. Others stay as they are."""
    if type(record) is not dict or "payload" not in record or "schema" not in record:
        return record
    try:
        text = msgspec.json.encode(record["schema"])
        convert = _cached(text) if len(text) < _LARGEST_CACHED else _converter(record["schema"])
        return record | {"payload": convert(record["payload"])} if convert else record
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        return record  # The schema is not Connect's.


@lru_cache(maxsize=64)
def _cached(schema: bytes) -> _Convert | None:
    return _converter(msgspec.json.decode(schema))


def _converter(schema: Any) -> _Convert | None:
    """None where the schema holds no decimal."""
    if schema.get("name") == _FIXED_SCALE:
        scale = int(schema["parameters"]["scale"])
        return lambda value: _number(value, scale)
    if schema.get("name") == VARIABLE_SCALE:
        return lambda value: value and _number(value["value"], value["scale"])
    if schema["type"] == "struct":
        own = {field["field"]: found for field in schema["fields"] if (found := _converter(field))}
        if own:
            return lambda value: value and value | {k: own[k](value[k]) for k in own if k in value}
    elif schema["type"] == "array" and (item := _converter(schema["items"])):
        return lambda value: value and list(map(item, value))
    elif schema["type"] == "map" and (entry := _converter(schema["values"])):
        # Connect writes a map as an object if its keys are strings, and otherwise as pairs.
        return lambda value: (
            {key: entry(inner) for key, inner in value.items()}
            if isinstance(value, dict)
            else value and [[key, entry(inner)] for key, inner in value]
        )
    return None


def _number(value: Any, scale: int) -> Any:
    """With `decimal.format=NUMERIC` the value is a number already."""
    try:
        return scaled(base64.b64decode(value, validate=True), scale) if value else value
    except (TypeError, ValueError):
        return value
