"""Finding the wanted columns in the nested records of JSON and Parquet files."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from pairwatch_agent.files.names import Names
from pairwatch_agent.records import paths

_SAMPLE = 100
_MOST_NAMES = 20_000


def to_path(name: str) -> paths.FieldPath:
    """A name as a path, or as one key if it is no path."""
    try:
        return paths.parse(name)
    except ValueError:
        return paths.literal(name)


class NestedColumn:
    """One wanted column. Until it is seen, another letter case or spacing will do."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._path = to_path(name)
        self._seen = False
        self._others = Names([])

    def pluck(self, records: Sequence[Any]) -> list[Any]:
        """Its value in each record, or None."""
        values = self._path.pluck(records)
        self._seen = self._seen or any(value is not None for value in values)
        if self._seen or not records:
            return values
        found = itertools.chain.from_iterable(_keys(record, ()) for record in records[:_SAMPLE])
        routes = {".".join(keys): keys for keys in itertools.islice(found, _MOST_NAMES)}
        self._others = Names(list(routes))
        if self._name not in self._others:
            return values
        keys = list(routes.values())[self._others.find(self._name)]
        self._path = paths.FieldPath(self._name, tuple(paths.Step(key, None, key) for key in keys))
        self._seen = True
        return self._path.pluck(records)

    def check(self) -> None:
        """At the end of the file, refuse a name that none of its records had."""
        if not self._seen and self._others.names:
            raise self._others.absent(self._name)


def _keys(value: Any, above: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(above) < paths.MAX_STEPS:
        for key, inner in value.items():
            yield from _keys(inner, (*above, key))
    elif above:
        yield above
