"""Paths into decoded records, such as `canary.ms`, `scores[2]` or `@headers.arm`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

from pairwatch_agent.records import projection
from pairwatch_agent.records.projection import HEADERS, KEY, WHOLE, Projected

MAX_STEPS = 32
_RECORDS_PER_MISS = 50
_ABSENT = object()
_OF_MESSAGE = {"@key": KEY, "@headers": HEADERS}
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
        if values and isinstance(values[0], Projected):
            return list(map(projection.getter(key), values))
        if index is None:
            return [v.get(key, _ABSENT) if isinstance(v, dict) else _ABSENT for v in values]
        return [
            (value[index] if index < len(value) else _ABSENT)
            if isinstance(value, (list, tuple))
            else (value.get(key, _ABSENT) if isinstance(value, dict) else _ABSENT)
            for value in values
        ]


@dataclass(frozen=True)
class FieldPath:
    """A parsed path. `text` is as the user wrote it."""

    text: str
    steps: tuple[Step, ...]

    @property
    def fields(self) -> frozenset[str]:
        """The top-level keys under which it looks. A record may also be a list, for an index."""
        first = self.steps[0]
        spanning = (_spanning(self.steps[:cut]).key for cut in range(2, len(self.steps) + 1))
        own = frozenset((first.key, *spanning) if first.index is None else (WHOLE,))
        return own | self._of_message.fields if self._of_message else own

    @cached_property
    def _of_message(self) -> "FieldPath | None":
        """The same path into the Kafka key or headers, if it begins with their name unquoted."""
        if (key := _OF_MESSAGE.get(self.steps[0].written)) is None:
            return None
        return replace(self, steps=(Step(key, None, key), *self.steps[1:]))

    def pluck(self, records: Sequence[Any]) -> list[Any]:
        """The value at this path in each record, or None where there is none.

        >>> parse("a.b").pluck([{"a": {"b": 1}}, {"a.b": 2}, {"a": 3}])
        [1, 2, None]
        """
        own = self._pluck(records)
        if self._of_message is None:
            return own
        # A field of the value that has this name comes first.
        outer = self._of_message.pluck(records)
        if own.count(None) == len(own):
            return outer
        return [b if a is None else a for a, b in zip(own, outer, strict=True)]

    def _pluck(self, records: Sequence[Any]) -> list[Any]:
        if any(step.index is not None for step in self.steps):
            return self._pluck_slowly(records)
        first, *deeper = self.steps
        cut = records and isinstance(records[0], Projected)
        values = map(projection.getter(first.key) if cut else itemgetter(first.key), records)
        for step in deeper:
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
        if not (holes := [at for at, value in enumerate(found) if value is _ABSENT]):
            break
        inner = _spanning(steps[:cut]).take([values[at] for at in holes])
        if any(value is not _ABSENT for value in inner):
            filling = _search(inner, steps[cut:]) if steps[cut:] else inner
            for at, value in zip(holes, filling, strict=True):
                found[at] = value
    return found


def _spanning(steps: tuple[Step, ...]) -> Step:
    """One key that is spelt as these steps are."""
    key = "".join(step.written for step in steps).removeprefix(".")
    return Step(key, None, key)


def literal(name: str) -> FieldPath:
    """The path to one key, whatever characters it holds."""
    return FieldPath(name, (Step(name, None, name),))


def parse(text: str) -> FieldPath:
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
    return FieldPath(text, tuple(steps))
