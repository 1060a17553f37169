"""The keys of a `[[monitor]]` that say which records count, and how they are paired and grouped."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pairwatch.errors import suggestion
from pairwatch_agent.config.document import Table, expand
from pairwatch_agent.records import paths

_JOIN_KEYS = ("join", "join_field", "max_wait", "max_waiting", "per_partition")
GROUPING_KEYS = ("group_by", "max_groups", "retire_after")
ROUTING_KEYS = ("arm", "arms", *_JOIN_KEYS, "filter", "unit", *GROUPING_KEYS)
_JOINS = ("arrival", "key", "order")
_TESTS = {"not", "min", "max"}

Scalar = str | int | float | bool


@dataclass(frozen=True)
class Join:
    """How single records become pairs."""

    arm: str | None
    """The path of the label, or None where each arm has its own topic."""
    arms: tuple[str, ...]
    """The two labels, or the two topics."""
    by: str
    """One of `arrival`, `key` and `order`."""
    join_field: tuple[str, ...]
    """The key's path in each arm; empty for the record's own key."""
    max_wait: float
    max_waiting: int
    per_partition: bool = False
    """Whether partners share a partition, so that replicas may pair within each."""


@dataclass(frozen=True)
class Grouping:
    """How records are split into groups, each with its own evidence."""

    paths: tuple[str, ...]
    max_groups: int
    retire_after: float


@dataclass(frozen=True)
class Condition:
    """One test of a filter: `in` or `not` some values, or `min` or `max` one number."""

    path: str
    test: str
    values: tuple[Scalar, ...]


def parse_paths(table: Table, key: str) -> tuple[str, ...]:
    return tuple(parse_path(table, key, text) for text in table.texts(key))


def parse_join(table: Table, topics: tuple[str, ...]) -> Join | None:
    arm, arms = None, topics
    if "arm" in table.values:
        if len(topics) == 2:
            raise table.error("arm", "cannot go with two topics, which are the arms")
        arm, labels = parse_path(table, "arm", table.text("arm")), table.values.get("arms")
        if not (isinstance(labels, list) and len(labels) == 2 and all(map(_is_scalar, labels))):
            raise table.error("arms", 'must be two labels, such as ["baseline", "canary"]')
        arms = tuple(spelt(label) for label in labels)
    else:
        _refuse(table, ("arms",), "arm, the path of the label")
    if len(arms) == 1:
        _refuse(table, _JOIN_KEYS, "arm or two topics")
        return None
    fields = parse_paths(table, "join_field")
    by = table.text("join", "key" if fields else "arrival")
    if by not in _JOINS:
        raise table.error("join", f"must be one of {', '.join(_JOINS)}{suggestion(by, _JOINS)}")
    if by != "key":
        _refuse(table, ("join_field",), 'join = "key"')
    if len(fields) > 2:
        raise table.error("join_field", "must be one path, or one for each arm")
    together = table.values.get("per_partition", bool(arm) and by == "key" and not fields)
    if not isinstance(together, bool):
        raise table.error("per_partition", "must be true or false")
    if together and not arm:
        raise table.error("per_partition", "cannot go with two topics, which share no partition")
    room = 10_000 if "group_by" in table.values else 100_000
    return Join(
        arm,
        arms,
        by,
        (fields * 2)[:2],
        table.seconds("max_wait", 60 if by == "arrival" else 600),
        _whole(table, "max_waiting", room, 10_000_000),
        together,
    )


def parse_grouping(table: Table) -> Grouping | None:
    if "group_by" not in table.values:
        _refuse(table, GROUPING_KEYS, "group_by")
        return None
    return Grouping(
        parse_paths(table, "group_by"),
        _whole(table, "max_groups", 50, 10_000),
        table.seconds("retire_after", 86_400),
    )


def parse_filter(table: Table) -> tuple[Condition, ...]:
    given = table.values.get("filter", {})
    if not isinstance(given, dict):
        raise table.error("filter", 'must be a table, such as { env = "prod" }')
    conditions = sorted(_conditions(table, "", given), key=lambda c: (c.path, c.test))
    check_range(table, "filter on", conditions)
    return tuple(conditions)


def parse_unit(table: Table) -> str | bool | None:
    unit = table.values.get("unit")
    if unit is None or unit is False:
        return unit
    if not isinstance(unit, str):
        raise table.error("unit", 'must be a path, such as "user" or "@key", or false')
    return parse_path(table, "unit", unit)


def parse_test(table: Table, key: str, path: str, test: str, value: Any) -> Condition:
    """One test of a field. A bound may be a duration or a time, which becomes its number."""
    where = f"{key} {path!r}"
    if test in ("min", "max"):
        if not isinstance(value, int | float):
            from pairwatch_agent.records.values import as_time  # It imports NumPy.

            value = as_time(value)
        if type(value) not in (int, float) or not _is_scalar(value):
            problem = f'needs a number for {test}, without quotes, or a duration such as "1.5s"'
            raise table.error(where, problem)
    values = tuple(value) if isinstance(value, list) else (value,)
    if not values or not all(map(_is_scalar, values)):
        raise table.error(where, "must be a value, a list, or a table of not, min and max")
    return Condition(path, test, values)


def check_range(table: Table, key: str, conditions: Sequence[Condition]) -> None:
    lows = {c.path: float(c.values[0]) for c in conditions if c.test == "min"}
    for c in conditions:
        if c.test == "max" and float(c.values[0]) < lows.get(c.path, -math.inf):
            raise table.error(f"{key} {c.path!r}", "has min above max, so no record can pass")


def _conditions(table: Table, prefix: str, given: Mapping[str, Any]) -> Iterator[Condition]:
    for key, value in given.items():
        is_test = bool(prefix) and key in _TESTS
        name = f"{prefix}.{key}" if prefix else key
        path = prefix if is_test else parse_path(table, "filter", name)
        if isinstance(value, dict) and value and not is_test:
            yield from _conditions(table, path, value)
        else:
            value = expand(value, f"{table.where}filter on {path!r}")
            yield parse_test(table, "filter on", path, key if is_test else "in", value)


def _is_scalar(value: Any) -> bool:
    if isinstance(value, str):
        return bool(value.strip())
    return isinstance(value, int | float) and abs(value) < 1e30 and math.isfinite(value)


def spelt(label: Scalar) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).lower() if isinstance(label, bool) else str(label)


def parse_path(table: Table, key: str, text: str) -> str:
    try:
        return paths.parse(text).text
    except ValueError as error:
        raise table.error(key, f"is wrong: {error}") from None


def _whole(table: Table, key: str, default: int, most: int) -> int:
    value = table.values.get(key, default)
    if type(value) is not int or not 1 <= value <= most:
        raise table.error(key, f"must be a whole number from 1 to {most:,}")
    return value


def _refuse(table: Table, keys: tuple[str, ...], needed: str) -> None:
    for key in keys:
        if key in table.values:
            raise table.error(key, f"needs {needed}")
