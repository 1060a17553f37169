"""The one way from decoded records into a monitor, for the agent and for `replay`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from pairwatch import Monitor
from pairwatch.engine.accumulator import Accumulator
from pairwatch.errors import InputError, SettingError, StateError, suggestion
from pairwatch.rows.layout import MAX_COLUMNS
from pairwatch_agent import stored
from pairwatch_agent.records import inference, paths
from pairwatch_agent.records.columns import Faults, Rows, read_arm
from pairwatch_agent.records.inference import DECLARED, NUMBER, TEXT, Cells, ColumnType, width
from pairwatch_agent.records.rejections import REFUSED, WRONG_LENGTH, WRONG_TYPE, Fault, Rejection
from pairwatch_agent.records.values import category, number
from pairwatch_agent.stored import Stored

_STATE_VERSION = 1
_FEWEST_VOTES = 20
_VOTES_AT_ONCE = 32
_VALUES_AT_ONCE = 2**20

M = TypeVar("M", bound=Accumulator)
"""What takes the rows: a `Monitor`, or on a replica a `Shard`."""
Paths = str | Sequence[str | paths.FieldPath]


class _State(Stored, frozen=True):
    version: int
    rejected: dict[str, int]
    types: list[ColumnType] = msgspec.field(name="shapes")
    votes: list[list[tuple[ColumnType, int]]]


class Feed(Generic[M]):
    """Reads `x`, and `y` if given, out of records and updates `monitor`.

    `monitor.n` plus the counts in `rejected` is always the number of records pushed. When most
    records turn out to have other column types than the first few, the warm-up begins again on a
    copy of the empty monitor, and its rows count as rejected. So always read `feed.monitor`, and
    to resume, build the feed on an empty monitor, assign the saved one, and call `restore`.
    """

    def __init__(
        self, monitor: M, x: Paths, y: Paths | None, categories: Sequence[str] | None = None
    ) -> None:
        self.monitor = monitor
        self.rejected: dict[str, int] = {}
        arms = [_parse("x", x)] if y is None else [_parse("x", x), _parse("y", y)]
        self.paths = [path for arm in arms for path in arm]
        self._names = [path.text for path in self.paths]
        split = len(arms[0])
        self._arms = [slice(0, split), slice(split, None)][: len(arms)]
        alike = len(self.paths) == 2 * split and monitor.settings.statistic != "independence"
        self._counterparts = [(at, split + at) for at in range(split if alike else 0)]
        self._empty = monitor.copy() if monitor.n == 0 else None
        self._inference = inference.SchemaInference(
            self._declared(categories or ()), monitor.takes_text
        )
        self._types = self._inference.winners()
        self.fixed = False

    @property
    def types(self) -> list[ColumnType]:
        return list(self._types)

    @property
    def columns(self) -> list[str]:
        """Names by column number. Before the first record, a vector shows as one column."""
        return inference.column_names(self._names[self._arms[0]], self._types[self._arms[0]])

    @property
    def categories(self) -> list[str]:
        """The paths that are compared as categories, whether declared or found to hold text."""
        return [name for name, kind in zip(self._names, self._types, strict=True) if kind < 0]

    def push(self, records: Sequence[Any]) -> list[Rejection]:
        """Update the monitor with the usable records, and return the others in order."""
        return self.push_cells([path.pluck(records) for path in self.paths])

    def push_cells(self, cells: Cells) -> list[Rejection]:
        """`push`, for values that are already out of their records, in the order of `paths`."""
        rejections: list[Rejection] = []
        first = 0
        while first < len(cells[0]):
            step = max(1, _VALUES_AT_ONCE // width(self._types))
            if wanted := self._votes_wanted():
                step = min(wanted + len(rejections), max(_VOTES_AT_ONCE, self.monitor.n // 8), step)
            part = [values[first : first + step] for values in cells]
            if wanted:
                self._vote(part)
            for at, fault in sorted(self._take(part).items()):
                rejections.append(Rejection(first + at, *fault))
                self.count(fault.reason)
            first += step
        return rejections

    def validate(self, arm: int, records: Sequence[Any]) -> tuple[Cells, Faults]:
        """One arm's cells of records that have no partner yet, and the faults among them."""
        own = self._arms[arm]
        cells = [path.pluck(records) for path in self.paths[own]]
        names, types = self._names[own], self._types[own]
        if not self._votes_wanted():
            return cells, read_arm(cells, names, types)[1]
        faults: Faults = {}
        for values, name, kind in zip(cells, names, types, strict=True):
            # The types may still change, so only what fits no type is refused.
            for at in read_arm([values], [name], [kind])[1].keys() - faults.keys():
                if fault := self._fits_no_type(values[at], name, kind == DECLARED):
                    faults[at] = fault
        return cells, faults

    def count(self, reason: str, records: int = 1) -> None:
        """Count records that were skipped, here or before they came here."""
        self.rejected[reason] = self.rejected.get(reason, 0) + records

    def fix(self, types: Sequence[ColumnType]) -> None:
        """Take only these column types from now on. Rows taken with others count as rejected."""
        self._change_to(list(types))
        self.fixed = True

    def discard(self, reason: str) -> None:
        """Begin again, and count the rows so far as rejected."""
        if self.monitor.n and self._empty is not None:
            self.count(reason, self.monitor.n)
            self.monitor = self._empty.copy()

    def state(self) -> _State:
        """All that `restore` needs. The monitor is saved apart."""
        votes = [list(votes.items()) for votes in self._inference.votes]
        return _State(_STATE_VERSION, dict(self.rejected), self.types, votes)

    def restore(self, saved: object) -> None:
        """Go on from a `state` or its decoded JSON, or raise StateError and change nothing."""
        state = stored.read(saved, _State)
        stored.check_format(state.version, _STATE_VERSION)
        if not len(state.types) == len(state.votes) == len(self.paths):
            raise StateError("its column types were saved for other paths")
        self.rejected, self._types = dict(state.rejected), list(state.types)
        self._inference.votes = [Counter(dict(pairs)) for pairs in state.votes]

    def _declared(self, categories: Sequence[str]) -> list[bool]:
        for name in categories:
            if name not in self._names:
                hint = suggestion(name, self._names)
                raise SettingError("categories", f"names {name!r}, which is not in x or y{hint}")
        if categories and not self.monitor.takes_text:
            raise SettingError("categories", "needs the statistic mmd, energy or independence")
        declared = [name in categories for name in self._names]
        for a, b in self._counterparts:
            declared[a] = declared[b] = declared[a] or declared[b]
        return declared

    def _fits_no_type(self, value: Any, name: str, declared: bool) -> Fault | None:
        if isinstance(value, list) and 0 < len(value) <= MAX_COLUMNS and not declared:
            results: list[Any] = [number(item, name) for item in value]
        elif declared or (self.monitor.takes_text and isinstance(value, str)):
            results = [category(value, name, declared)]
        else:
            results = [number(value, name)]
        return next((result for result in results if isinstance(result, Fault)), None)

    def _votes_wanted(self) -> int:
        """How many more rows the warm-up takes."""
        wanted = max(self.monitor.settings.start, _FEWEST_VOTES) - self.monitor.n
        crossed = isinstance(self.monitor, Monitor) and self.monitor.crossings
        return 0 if self.fixed or crossed else max(wanted, 0)

    def _vote(self, cells: Cells) -> None:
        """During warm-up, follow the column types that most records have."""
        self._inference.add(cells)
        if self.monitor.n == 0:
            self._types = self._inference.winners()
            for pair in self._counterparts:
                # Text against numbers admits no record, whatever its majority.
                numeric = all(self._inference.votes[at][NUMBER] for at in pair)
                if numeric and {self._types[at] for at in pair} == {NUMBER, TEXT}:
                    self._types[pair[0]] = self._types[pair[1]] = NUMBER
            return
        types = self._inference.winners(current=self._types)
        if types != self._types and self._empty is not None and not self._shape_error(types):
            self._change_to(types)

    def _change_to(self, types: list[ColumnType]) -> None:
        if changes := [pair for pair in zip(types, self._types, strict=True) if len(set(pair)) > 1]:
            self.discard(WRONG_LENGTH if min(changes[0]) > 0 else WRONG_TYPE)
            self._types = types

    def _shape_error(self, types: Sequence[ColumnType]) -> Fault | None:
        """Why an empty monitor could take no record of these types, if that is so."""
        x, *y = widths = [width(types[arm]) for arm in self._arms]
        if max(widths) > MAX_COLUMNS:
            return Fault(WRONG_LENGTH, f"{max(widths):,} columns; the limit is {MAX_COLUMNS:,}")
        try:
            (self._empty or self.monitor).check_shape(x, y[0] if y else None, two_arms=bool(y))
        except InputError as error:
            return Fault(WRONG_LENGTH, str(error))
        for a, b in self._counterparts:
            if (types[a] < 0) != (types[b] < 0):
                text, other = (self._names[at] for at in ((a, b) if types[a] < 0 else (b, a)))
                return Fault(WRONG_TYPE, f"{text} holds text, but {other} holds numbers")
        return None

    def _take(self, cells: Cells) -> Faults:
        arms: list[Rows] = []
        faults: Faults = {}
        for arm in self._arms:
            rows, found = read_arm(cells[arm], self._names[arm], self._types[arm])
            arms.append(rows)
            faults = found | faults
        indices = np.arange(len(cells[0]))
        if faults:
            indices = np.delete(indices, list(faults))
            arms = [rows[indices] for rows in arms]
        if self.monitor.n == 0 and (shape_error := self._shape_error(self._types)):
            faults |= dict.fromkeys(indices.tolist(), shape_error)
        elif len(indices):
            self._update(arms, indices, faults)
        return faults

    def _update(self, arms: list[Rows], indices: Rows, faults: Faults) -> None:
        """Give the rows to the monitor, halving a refused batch until the bad rows stand alone."""
        try:
            self.monitor.update(*arms)
            return
        except InputError as error:
            if len(indices) == 1:
                faults[int(indices[0])] = Fault(REFUSED, str(error))
                return
        middle = len(indices) // 2
        for half in (slice(0, middle), slice(middle, None)):
            self._update([rows[half] for rows in arms], indices[half], faults)


def _parse(key: str, given: Paths) -> list[paths.FieldPath]:
    texts = [given] if isinstance(given, str) else given
    if not 0 < len(texts) <= MAX_COLUMNS:
        raise SettingError(key, f"must have from 1 to {MAX_COLUMNS:,} paths, got {len(texts):,}")
    try:
        return [paths.parse(text) if isinstance(text, str) else text for text in texts]
    except ValueError as error:
        raise SettingError(key, f"is wrong: {error}") from None
