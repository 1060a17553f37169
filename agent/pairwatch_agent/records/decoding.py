"""Record values to JSON values. Each record is decoded once, however many monitors read it."""

import json
import re
from collections.abc import Sequence
from itertools import accumulate, filterfalse
from typing import Any, NamedTuple

import msgspec

from pairwatch_agent.records import projection
from pairwatch_agent.records.projection import Fields
from pairwatch_agent.records.rejections import (
    INVALID_JSON,
    SCHEMA_REGISTRY,
    TOMBSTONE,
    TOO_DEEP,
    TOO_LARGE,
    Fault,
)

MAX_RECORD_BYTES = 8 * 2**20
MAX_DEPTH = 200

_decode = msgspec.json.Decoder().decode
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


class Decoded(NamedTuple):
    """One value per record. Those at the indices in `faults` mean nothing."""

    values: list[Any]
    faults: dict[int, Fault]


def decode(raw: Sequence[bytes | None], fields: Fields = None) -> Decoded:
    """Decode a batch, perhaps projected to `fields`. Clean records pass through C."""
    faults: dict[int, Fault] = {}
    pending: Sequence[Any] = raw
    try:
        present, lengths = pending, set(map(len, pending))
    except TypeError:
        present = list(filter(None, raw))
        lengths = set(map(len, present))
    if (longest := max(lengths, default=0)) > MAX_DEPTH:
        faults = {at: fault for at, value in enumerate(raw) if value and (fault := _excess(value))}
        if faults:
            pending = [b"{}" if at in faults else value for at, value in enumerate(raw)]
    projector = projection.projector(fields) if fields else None
    # The text of a skipped field is not checked, and a record's fate must not hang on who reads it.
    if projector and not _all_utf8(present, longest):
        projector = None
    values: list[Any] = []
    remaining = iter(pending)
    while len(values) < len(raw):
        try:
            # What was decoded before a failure stays in the list, so its length finds the culprit.
            values.extend(map(projector.decode if projector else _decode, remaining))
        except (msgspec.MsgspecError, TypeError, ValueError):
            value = _second_try(raw[len(values)])
            if isinstance(value, Fault):
                faults[len(values)] = value
            values.append(projector.project(value) if projector else value)
    return Decoded(values, faults)


def decode_one(raw: bytes | None) -> Any:
    """The value of one record, or an `Fault`."""
    if raw and len(raw) > MAX_DEPTH and (fault := _excess(raw)):
        return fault
    try:
        return _decode(raw or b"")
    except (msgspec.MsgspecError, ValueError):
        return _second_try(raw)


def too_large(value: bytes) -> Fault:
    return Fault(TOO_LARGE, f"{len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")


def _all_utf8(values: Sequence[bytes], longest: int) -> bool:
    if longest <= MAX_DEPTH and b"".join(values).isascii():
        return True
    try:
        return all(map(bytes.decode, filterfalse(bytes.isascii, values)))
    except UnicodeDecodeError:
        return False


def _excess(value: bytes) -> Fault | None:
    if len(value) > MAX_RECORD_BYTES:
        return too_large(value)
    if value.count(b"[") + value.count(b"{") > MAX_DEPTH:
        brackets = _STRING.sub(b"", value).translate(None, _NOT_BRACKETS)
        if any(map(MAX_DEPTH.__lt__, accumulate(map(_STEP.__getitem__, brackets)))):
            return Fault(TOO_DEEP, f"nested more than {MAX_DEPTH} levels deep")
    return None


def _second_try(value: bytes | None) -> Any:
    """Take what strict JSON refuses and producers send: a byte-order mark, NaN, Infinity, 1e999.

    Such a number then costs the record only to the monitors that read that field.
    """
    if not value:
        return Fault(TOMBSTONE, "the record has no value")
    if value[0] == 0 and len(value) >= 5:
        schema = int.from_bytes(value[1:5])
        return Fault(
            SCHEMA_REGISTRY,
            f"it begins with a Schema Registry header (schema id {schema}), not with plain JSON; "
            "set [schema_registry] url",
        )
    try:
        text = value.decode("utf-8-sig")
        decoded = json.loads(text, parse_int=_integer)
        if _SURROGATE.search(text):
            # Half of a surrogate pair, as left by a cut string, could never be stored or shown.
            return json.loads(json.dumps(decoded, ensure_ascii=False).encode(errors="replace"))
    except UnicodeDecodeError as error:
        return Fault(INVALID_JSON, f"not UTF-8 at byte {error.start}")
    except (ValueError, RecursionError) as error:
        return Fault(INVALID_JSON, str(error))
    return decoded


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 300 else float(digits)
