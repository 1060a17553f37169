"""What each path holds (a number, a category or a vector), decided by the majority of records."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pairwatch.rows.layout import MAX_COLUMNS
from pairwatch_agent.records.values import as_float, is_missing

Shape = int
"""`NUMBER`, `TEXT`, `DECLARED`, or the length of a vector. The values are stored in checkpoints."""
NUMBER: Shape = 0
TEXT: Shape = -1
DECLARED: Shape = -2
"""Categories on the user's word, even where they look like numbers."""

_LEAD, _LEAD_TO_STAY_TEXT = 2, 1.5

Cells = Sequence[Sequence[Any]]
"""The values of a batch of records: one sequence for each path."""


def width(shapes: Sequence[Shape]) -> int:
    """How many columns these paths make."""
    return sum(max(shape, 1) for shape in shapes)


def column_names(names: Sequence[str], shapes: Sequence[Shape]) -> list[str]:
    """A name for each column.

    >>> column_names(["a", "v"], [NUMBER, 2])
    ['a', 'v[0]', 'v[1]']
    """
    columns = []
    for name, shape in zip(names, shapes, strict=True):
        columns += [f"{name}[{at}]" for at in range(shape)] or [name]
    return columns


class Ballot:
    """The votes of the records seen so far on the shape of each path."""

    def __init__(self, declared: Sequence[bool], takes_text: bool) -> None:
        self._declared = declared
        self._takes_text = takes_text
        self.votes: list[Counter[Shape]] = [Counter() for _ in declared]

    def add(self, cells: Cells) -> None:
        """Missing values and values of no usable shape abstain."""
        for votes, values in zip(self.votes, cells, strict=True):
            votes.update(shape for shape in map(self._shape, values) if shape is not None)

    def winners(self, sitting: Sequence[Shape] | None = None) -> list[Shape]:
        """The commonest shapes. To unseat a `sitting` one takes over twice its votes.

        Text needs a clear lead even to stay, because numbers read as categories show no change.
        """
        shapes = []
        for at, votes in enumerate(self.votes):
            held = None if sitting is None else sitting[at]
            best = max((s for s in votes if s != TEXT), key=votes.__getitem__, default=NUMBER)
            if held is not None and held != TEXT and votes[best] <= _LEAD * votes[held]:
                best = held
            if votes[TEXT] > (_LEAD_TO_STAY_TEXT if held == TEXT else _LEAD) * votes[best]:
                best = TEXT
            shapes.append(DECLARED if self._declared[at] else best)
        return shapes

    def _shape(self, value: Any) -> Shape | None:
        if isinstance(value, list | tuple):
            return len(value) if 0 < len(value) <= MAX_COLUMNS else None
        if is_missing(value):
            return None
        if as_float(value) is not None:
            return NUMBER
        return TEXT if self._takes_text and isinstance(value, str) else None
