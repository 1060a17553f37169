"""A record as one row for each element of its arrays."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pairwatch_agent.records import paths
from pairwatch_agent.records.decoding import MAX_ROWS, opened, too_many_rows
from pairwatch_agent.records.paths import FieldPath, Route
from pairwatch_agent.records.rejections import WRONG_LENGTH, Fault

ITSELF = "."
"""In place of a path: the record is the array."""
_WIDEST_COPY = 32


class Each:
    """Steps through arrays side by side, and then through any that lie in their elements.

    A row is the record with an element in place of each array.

    >>> Each(["a", "b"]).rows({"a": [1, 2], "b": [3, 4], "id": 7})
    [{'a': 1, 'b': 3, 'id': 7}, {'a': 2, 'b': 4, 'id': 7}]
    """

    def __init__(self, texts: Sequence[str]) -> None:
        wanted = [_parse(text) for text in sorted(texts)]
        levels = defaultdict(list)
        for path in wanted:
            levels[sum(path.within(other) for other in wanted)].append(path)
        self._levels = [levels[depth] for depth in sorted(levels)]

    def covers(self, path: FieldPath) -> bool:
        """Whether the path reads something that differs from row to row."""
        return any(path.within(array) for array in self._levels[0])

    def rows(self, record: Any) -> list[Any] | Fault:
        rows = [record]
        for level in self._levels:
            outer, rows = rows, []
            for row in outer:
                found = _side_by_side(row, level, MAX_ROWS - len(rows))
                if isinstance(found, Fault):
                    return found
                rows += found
        return rows


class _Overlay(dict[str, Any]):
    """A few keys over a shared object, which is too wide to copy for every row."""

    __slots__ = ("shared",)
    shared: dict[str, Any]

    def __missing__(self, key: str) -> Any:
        return self.shared[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self.shared

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def _parse(text: str) -> FieldPath:
    return FieldPath(text, ()) if text == ITSELF else paths.parse(text)


def _side_by_side(record: Any, level: list[FieldPath], room: int) -> list[Any] | Fault:
    """A record that has none of the arrays stays one row, for a filter to pass over."""
    arrays: dict[str, tuple[Route, list[Any]]] = {}
    for path in level:
        if (found := path.find(record)) and (value := opened(found[1])) is not None:
            arrays[path.text] = found[0], value if type(value) is list else [value]
    lengths = {len(items) for _, items in arrays.values()}
    if len(lengths) > 1:
        sizes = " and ".join(f"{text} has {len(items):,}" for text, (_, items) in arrays.items())
        return Fault(WRONG_LENGTH, f"each needs arrays of one length, but {sizes}")
    if max(lengths, default=1) > room:
        return too_many_rows()
    return _replaced(list(arrays.values())) if arrays else [record]


def _replaced(arrays: list[tuple[Route, list[Any]]]) -> list[Any]:
    """Copies of the object at which all the routes begin, each with one element of every array."""
    route, items = arrays[0]
    if not route:
        return items
    shared, below = route[0][0], defaultdict(list)
    for route, items in arrays:
        below[route[0][1]].append((route[1:], items))
    if type(shared) is dict and len(shared) <= _WIDEST_COPY:
        rows: list[Any] = [shared.copy() for _ in items]
    else:
        rows = [_Overlay() for _ in items]
        for row in rows:
            row.shared = shared
    for key, inner in below.items():
        for row, item in zip(rows, _replaced(inner), strict=True):
            row[key] = item
    return rows
