"""What each path holds (a number, a category or a vector), decided by the majority of records."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from pairwatch.rows.layout import MAX_COLUMNS
from pairwatch_agent.records.rejections import Fault
from pairwatch_agent.records.values import as_number, is_missing

ColumnType = int
"""`NUMBER`, `TEXT`, `DECLARED`, or the length of a vector. The values are stored in checkpoints."""
NUMBER: ColumnType = 0
TEXT: ColumnType = -1
DECLARED: ColumnType = -2
"""Categories on the user's word, even where they look like numbers."""

_LEAD, _LEAD_TO_STAY_TEXT = 2, 1.5

Cells = Sequence[Sequence[Any]]
"""The values of a batch of records: one sequence for each path. An array holds usable numbers."""


def width(types: Sequence[ColumnType]) -> int:
    """How many columns these paths make."""
    return sum(max(kind, 1) for kind in types)


def column_names(names: Sequence[str], types: Sequence[ColumnType]) -> list[str]:
    """A name for each column.

    >>> column_names(["a", "v"], [NUMBER, 2])
    ['a', 'v[0]', 'v[1]']
    """
    columns = []
    for name, kind in zip(names, types, strict=True):
        columns += [f"{name}[{at}]" for at in range(kind)] or [name]
    return columns


def nearly_distinct(distinct: int, values: int) -> bool:
    """Whether text repeats too rarely to be categories. Any two samples of it would look alike."""
    return distinct > 0.75 * values + 10


def distinct_text(name: str) -> tuple[str, str]:
    """What is wrong with a column of such text, and what to do."""
    finding = f"{name} holds text that is nearly all distinct, so no change in it could show"
    return finding, "Have it sent as a number, or leave it out; name real labels in categories"


class SchemaInference:
    """Infers each path's column type from the votes of the records seen so far."""

    def __init__(self, declared: Sequence[bool], takes_text: bool) -> None:
        self._declared = declared
        self._takes_text = takes_text
        self.votes: list[Counter[ColumnType]] = [Counter() for _ in declared]

    def add(self, cells: Cells) -> None:
        """Count these records' votes. Missing values, and those of no usable type, abstain."""
        for votes, values in zip(self.votes, cells, strict=True):
            if isinstance(values, np.ndarray):
                votes[NUMBER] += len(values)
            else:
                votes.update(kind for kind in map(self._type_of, values) if kind is not None)

    def winners(self, current: Sequence[ColumnType] | None = None) -> list[ColumnType]:
        """The commonest types. To replace a `current` one takes over twice its votes.

        Text needs a clear lead even to stay, because numbers read as categories show no change.
        """
        types = []
        for at, votes in enumerate(self.votes):
            now = None if current is None else current[at]
            best = max((s for s in votes if s != TEXT), key=votes.__getitem__, default=NUMBER)
            if now is not None and now != TEXT and votes[best] <= _LEAD * votes[now]:
                best = now
            if votes[TEXT] > (_LEAD_TO_STAY_TEXT if now == TEXT else _LEAD) * votes[best]:
                best = TEXT
            types.append(DECLARED if self._declared[at] else best)
        return types

    def _type_of(self, value: Any) -> ColumnType | None:
        if isinstance(value, Fault):
            return None
        if isinstance(value, list | tuple):
            return len(value) if 0 < len(value) <= MAX_COLUMNS else None
        if is_missing(value):
            return None
        if as_number(value) is not None:
            return NUMBER
        return TEXT if self._takes_text and isinstance(value, str) else None
