"""The values of `x` and `y`: paths, or conditions such as `{ field = "status", min = 500 }`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pairwatch_agent.config import routing
from pairwatch_agent.config.document import Table
from pairwatch_agent.config.routing import Condition

_TESTS = ("min", "max", "in", "not")
_SIGNS = {"min": ">=", "max": "<=", "in": "=", "not": "!="}


@dataclass(frozen=True)
class Indicator:
    """A value that is 1 where a field meets all of some conditions, and 0 where it does not."""

    path: str
    conditions: tuple[Condition, ...]
    missing: bool | None
    """The value where the field has none. By default, such a record is rejected."""

    @property
    def name(self) -> str:
        """The column's name. Stored identities hold it, so its wording is fixed."""
        text = " and ".join(map(_spelt, self.conditions))
        return text if self.missing is None else f"{text} ({self.missing:d} if missing)"


def parse_values(table: Table, key: str) -> tuple[tuple[str, ...], dict[str, Indicator]]:
    """The names of the columns under `key`, and those of them that are conditions."""
    if key not in table.values:
        return (), {}
    given = table.values[key]
    items = given if isinstance(given, list) else [given]
    if not items or not all(isinstance(item, str | dict) for item in items):
        example = '{ field = "status", min = 500 }'
        raise table.error(key, f"must be a quoted string, a condition such as {example}, or a list")
    names, indicators = [], {}
    for item in items:
        if isinstance(item, str):
            names.append(routing.parse_path(table, key, item))
        else:
            indicator = _indicator(f"{table.where}{key}", item)
            names.append(indicator.name)
            indicators[indicator.name] = indicator
    return tuple(names), indicators


def _indicator(where: str, values: Mapping[str, Any]) -> Indicator:
    table = Table(values, f"{where}: ", ("field", *_TESTS, "missing"))
    path = routing.parse_path(table, "field", table.text("field"))
    tests = [test for test in _TESTS if test in values]
    if not tests:
        raise table.error("field", "needs a test beside it: min, max, in or not")
    conditions = [routing.parse_test(table, "field", path, t, table.values[t]) for t in tests]
    routing.check_range(table, "field", conditions)
    if not isinstance(missing := values.get("missing"), bool | None):
        raise table.error("missing", "must be true or false: what a record without the field meets")
    return Indicator(path, tuple(conditions), missing)


def _spelt(condition: Condition) -> str:
    labels = sorted(map(routing.spelt, condition.values))
    if len(labels) == 1:
        return f"{condition.path} {_SIGNS[condition.test]} {labels[0]}"
    listed = ", ".join(json.dumps(label) if "," in label else label for label in labels)
    return f"{condition.path} {'in' if condition.test == 'in' else 'not in'} ({listed})"
