"""How records are laid out: their arrays, the metrics that they mix, and the users that repeat."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pairwatch_agent.cli.init.fields import Field, fields_of, words
from pairwatch_agent.records import paths
from pairwatch_agent.records.each import ITSELF
from pairwatch_agent.records.shapes import Shape
from pairwatch_agent.records.values import is_missing

_METRICS = (["metric"], ["metric", "name"], ["measurement"], ["name"])
_PEOPLE = {"user", "uid", "customer", "account", "visitor", "member", "player", "subscriber"}
_IDS = _PEOPLE | {"session", "device", "client", "tenant", "cookie", "id", "uuid", "key"}
_FEW_UNITS, _FEW_REPEATS = 50, 20
_GLANCE, _LOOKED_AT = 20, 200


def shape_of(records: Sequence[Any]) -> Shape | None:
    """The arrays of objects, or of numbers with no fixed length, that these records hold."""
    records = records[:_LOOKED_AT]
    if all(type(record) is list and all(type(e) is dict for e in record) for record in records):
        return Shape(each=(ITSELF,))
    by_lengths: defaultdict[tuple[int, ...], list[str]] = defaultdict(list)
    for field in fields_of(records):
        if field.kind == "array":
            arrays = paths.parse(field.path).pluck(records)
            by_lengths[tuple(len(a) if type(a) is list else 0 for a in arrays)].append(field.path)
    most = max(by_lengths, key=lambda own: (len(by_lengths[own]), sum(own)), default=None)
    return None if most is None else Shape(each=tuple(by_lengths[most]))


def metric_of(records: Sequence[Any]) -> str | None:
    """The field that says which of several metrics a record's one value is."""
    if not any(words(field.path)[-1:] == ["value"] for field in fields_of(records[:_GLANCE])):
        return None
    fields = fields_of([*records[:_LOOKED_AT], *records[:: 1 + len(records) // _LOOKED_AT]])
    named = (field for name in _METRICS for field in fields if words(field.path) == name)
    return next(
        (field.path for field in named if 1 < len(field.labels) < len(field.values) / 4), None
    )


def unit_of(records: Sequence[Any], arms: Sequence[Any]) -> str | None:
    """An id that many records share, and that stays in one arm. `arms` has each record's label."""
    named = [field for field in fields_of(records[:_LOOKED_AT]) if _is_id(field)]
    for field in sorted(named, key=lambda field: _PEOPLE.isdisjoint(words(field.path))):
        seen = defaultdict(list)
        for value, arm in zip(paths.parse(field.path).pluck(records), arms, strict=True):
            if not is_missing(value):
                seen[str(value)].append(arm)
        repeated = [own for own in seen.values() if len(own) > 1]
        straying = sum(len(set(map(str, own))) > 1 for own in repeated)
        present = sum(map(len, seen.values())) >= 0.99 * len(records)
        many = len(seen) >= _FEW_UNITS and len(repeated) >= _FEW_REPEATS
        if present and many and straying <= 0.02 * len(repeated):
            return field.path
    return None


def _is_id(field: Field) -> bool:
    return field.kind not in ("vector", "array") and not _IDS.isdisjoint(words(field.path)[-1:])
