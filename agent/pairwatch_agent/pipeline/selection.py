"""What a record's fields say of it: whether it counts, and its arm, its group and its key."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

from pairwatch_agent.config.routing import Condition
from pairwatch_agent.records import paths
from pairwatch_agent.records.rejections import MISSING, WRONG_LENGTH, WRONG_TYPE, Fault
from pairwatch_agent.records.values import category, number, shown

MAX_GROUP = 64
_LONGEST_KEY = 64


def labels(path: paths.FieldPath, records: Sequence[Any]) -> list[str | Fault]:
    """Each record's value as text, so that 200, 200.0 and "200" are one."""
    values = path.pluck(records)
    known = {v: category(v, path.text, True) for v in {v for v in values if type(v) in (str, int)}}
    return [known[v] if type(v) in (str, int) else category(v, path.text, True) for v in values]


class Filter:
    """Keeps the records that meet every condition. A missing field meets only `not`."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        self._conditions = [(paths.parse(c.path), c) for c in conditions]

    def passing(self, records: Sequence[Any]) -> list[int]:
        kept = list(range(len(records)))
        for path, condition in self._conditions:
            met = _meets(path, condition, [records[at] for at in kept])
            kept = [at for at, passes in zip(kept, met, strict=True) if passes]
        return kept


def _meets(path: paths.FieldPath, condition: Condition, records: Sequence[Any]) -> list[bool]:
    if condition.test in ("in", "not"):
        wanted = {category(value, "filter", True) for value in condition.values}
        return [(label in wanted) == (condition.test == "in") for label in labels(path, records)]
    sign = 1 if condition.test == "min" else -1
    bound = sign * float(condition.values[0])
    numbers = (number(value, path.text) for value in path.pluck(records))
    return [not isinstance(value, Fault) and sign * value >= bound for value in numbers]


def groups(by: Sequence[paths.FieldPath], records: Sequence[Any]) -> list[str | Fault]:
    """Each record's group: its labels, joined by commas."""
    parts = list(zip(*(labels(path, records) for path in by), strict=True))
    known = {distinct: _group(distinct) for distinct in set(parts)}
    return [known[each] for each in parts]


def _group(parts: tuple[str | Fault, ...]) -> str | Fault:
    texts = []
    for part in parts:
        if isinstance(part, Fault):
            return part
        texts.append(part.replace("\\", "\\\\").replace(",", "\\,") if len(parts) > 1 else part)
    name = ",".join(texts)
    if len(name) > MAX_GROUP:
        return Fault(WRONG_LENGTH, f"the group {shown(name)} is over {MAX_GROUP} characters long")
    if not name.isprintable():
        return Fault(WRONG_TYPE, f"the group {shown(name)} has unprintable characters")
    return name


def join_key(value: Any) -> str | Fault:
    """A record's key or a field as short text. It must match exactly, but 7 is "7"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if value is None or value in ("", b"") or (isinstance(value, float) and math.isnan(value)):
        return Fault(MISSING, "the record has no key to join on")
    if not isinstance(value, bytes | str | int | float):
        return Fault(WRONG_TYPE, f"the key to join on is {shown(value)}, not text or a number")
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    if len(text) < _LONGEST_KEY:
        return text
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
