"""Paths into decoded records, such as `canary.ms`, `scores[2]` or `scores.2`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

MAX_STEPS = 32
_RECORDS_PER_MISS = 50
_ABSENT = object()
_STEP = re.compile(
    r"""(?: ^ | (?<=.)\. ) (?P<key>[^.\[\]]+)
      | \[ (?P<index>[0-9]+) \]
      | \[" (?P<quoted>[^"]+) "\]""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Step:
    """One level of a path. A key made of digits also serves as an index."""

    key: str
    index: int | None
    written: str

    def take(self, values: Sequence[Any]) -> list[Any]:
        """What each value holds at this step, or `_ABSENT`."""
        key, index = self.key, self.index
        if index is None:
            return [v.get(key, _ABSENT) if isinstance(v, dict) else _ABSENT for v in values]
        return [
            (value[index] if index < len(value) else _ABSENT)
            if isinstance(value, (list, tuple))
            else (value.get(key, _ABSENT) if isinstance(value, dict) else _ABSENT)
            for value in values
        ]


@dataclass(frozen=True)
class Path:
    """A parsed path. `text` is as the user wrote it."""

    text: str
    steps: tuple[Step, ...]

    def pluck(self, records: Sequence[Any]) -> list[Any]:
        """The value at this path in each record, or None where there is none.

        >>> parse("a.b").pluck([{"a": {"b": 1}}, {"a.b": 2}, {"a": 3}])
        [1, 2, None]
        """
        if any(step.index is not None for step in self.steps):
            return self._pluck_slowly(records)
        values: Any = records
        for step in self.steps:
            values = map(itemgetter(step.key), values)
        found: list[Any] = []
        for _ in range(1 + len(records) // _RECORDS_PER_MISS):
            try:
                found.extend(values)  # Keeps what came before a miss, and resumes after it.
                return found
            except (LookupError, TypeError):
                found += self._pluck_slowly([records[len(found)]])
        return found + self._pluck_slowly(records[len(found) :])

    def _pluck_slowly(self, records: Sequence[Any]) -> list[Any]:
        return [None if value is _ABSENT else value for value in _search(records, self.steps)]


def _search(values: Sequence[Any], steps: tuple[Step, ...]) -> list[Any]:
    """Follow the steps by nesting, and where that finds nothing, by keys that span several."""
    found = steps[0].take(values)
    if len(steps) == 1:
        return found
    if any(value is not _ABSENT for value in found):
        found = _search(found, steps[1:])
    for cut in range(2, len(steps) + 1):
        key = "".join(step.written for step in steps[:cut]).removeprefix(".")
        holes = [
            at
            for at, value in enumerate(found)
            if value is _ABSENT and isinstance(values[at], dict) and key in values[at]
        ]
        if holes:
            inner = [values[at][key] for at in holes]
            filling = _search(inner, steps[cut:]) if steps[cut:] else inner
            for at, value in zip(holes, filling, strict=True):
                found[at] = value
    return found


def literal(name: str) -> Path:
    """The path to one key, whatever characters it holds."""
    return Path(name, (Step(name, None, name),))


def parse(text: str) -> Path:
    """Parse a path, or raise ValueError."""
    steps: list[Step] = []
    at = 0
    while at < len(text) or not steps:
        match = _STEP.match(text, at)
        if match is None:
            raise ValueError(
                f"{text!r} is not a path (at character {at + 1}); "
                'write it like canary.ms, scores[0] or ["time [ms]"]'
            )
        key = match["key"] or match["index"] or match["quoted"]
        is_index = not match["quoted"] and key.isascii() and key.isdigit() and len(key) < 10
        steps.append(Step(key, int(key) if is_index else None, match[0]))
        at = match.end()
    if len(steps) > MAX_STEPS:
        raise ValueError(f"a path may have at most {MAX_STEPS} steps, got {len(steps)}")
    return Path(text, tuple(steps))
