"""The one way from decoded records into a monitor, for the agent and for `replay`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pairwatch.errors import InputError, SettingError, StateError, suggestion
from pairwatch.rows.layout import MAX_COLUMNS
from pairwatch_agent.records import paths
from pairwatch_agent.records.columns import Faults, Rows, read_arm
from pairwatch_agent.records.inference import (
    DECLARED,
    NUMBER,
    TEXT,
    Ballot,
    Cells,
    Shape,
    column_names,
    width,
)
from pairwatch_agent.records.values import (
    MISSING,
    OUT_OF_RANGE,
    REFUSED,
    WRONG_LENGTH,
    WRONG_TYPE,
    Fault,
    category,
    number,
)

if TYPE_CHECKING:
    from pairwatch.monitor import Monitor

REASONS = (MISSING, WRONG_TYPE, WRONG_LENGTH, OUT_OF_RANGE, REFUSED)
_STATE_VERSION = 1
_FEWEST_TO_SETTLE = 20
_VOTES_AT_ONCE = 32
_VALUES_AT_ONCE = 2**20

Paths = str | Sequence[str | paths.Path]


class Rejection(NamedTuple):
    """A skipped record: its place in the batch, one of `REASONS`, and words for a person."""

    index: int  # type: ignore[assignment]
    reason: str
    detail: str


class Feed:
    """Reads `x`, and `y` if given, out of records and updates `monitor`.

    `monitor.n` plus the counts in `rejected` is always the number of records pushed. When most
    records turn out to have another layout than the first few, the warm-up begins again on a copy
    of the empty monitor, and what it had taken counts as rejected. So always read `feed.monitor`,
    and to resume, build the feed on an empty monitor, assign the saved one, and call `restore`.
    """

    REASONS = REASONS

    def __init__(
        self, monitor: Monitor, x: Paths, y: Paths | None, categories: Sequence[str] | None = None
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
        self._ballot = Ballot(self._declared(categories or ()), monitor.takes_text)
        self._shapes = self._ballot.winners()
        self.fixed = False

    @property
    def shapes(self) -> list[Shape]:
        return list(self._shapes)

    @property
    def columns(self) -> list[str]:
        """Names by column number. Before the first record, a vector shows as one column."""
        return column_names(self._names[self._arms[0]], self._shapes[self._arms[0]])

    @property
    def categories(self) -> list[str]:
        """The paths that are compared as categories, whether declared or found to hold text."""
        return [name for name, shape in zip(self._names, self._shapes, strict=True) if shape < 0]

    def push(self, records: Sequence[Any]) -> list[Rejection]:
        """Update the monitor with the usable records, and return the others in order."""
        return self.push_cells([path.pluck(records) for path in self.paths])

    def push_cells(self, cells: Cells) -> list[Rejection]:
        """`push`, for values that are already out of their records, in the order of `paths`."""
        rejections: list[Rejection] = []
        first = 0
        while first < len(cells[0]):
            step = max(1, _VALUES_AT_ONCE // width(self._shapes))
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

    def screen(self, arm: int, records: Sequence[Any]) -> tuple[Cells, Faults]:
        """One arm's cells of records that have no partner yet, and which of them are unusable."""
        own = self._arms[arm]
        cells = [path.pluck(records) for path in self.paths[own]]
        names, shapes = self._names[own], self._shapes[own]
        if not self._votes_wanted():
            return cells, read_arm(cells, names, shapes)[1]
        faults: Faults = {}
        for values, name, shape in zip(cells, names, shapes, strict=True):
            # The layout may still change, so only what fits no layout is refused.
            for at in read_arm([values], [name], [shape])[1].keys() - faults.keys():
                if fault := self._hopeless(values[at], name, shape == DECLARED):
                    faults[at] = fault
        return cells, faults

    def count(self, reason: str, records: int = 1) -> None:
        """Count records that were skipped, here or before they came here."""
        self.rejected[reason] = self.rejected.get(reason, 0) + records

    def fix(self, shapes: Sequence[Shape]) -> None:
        """Take only this layout from now on. Rows that were taken in another count as rejected."""
        self._change_to(list(shapes))
        self.fixed = True

    def discard(self, reason: str) -> None:
        """Begin again, and count the rows so far as rejected."""
        if self.monitor.n and self._empty is not None:
            self.count(reason, self.monitor.n)
            self.monitor = self._empty.copy()

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as JSON. The monitor is saved apart."""
        return {
            "version": _STATE_VERSION,
            "rejected": dict(self.rejected),
            "shapes": list(self._shapes),
            "votes": [[list(pair) for pair in votes.items()] for votes in self._ballot.votes],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`, or raise StateError and change nothing."""
        try:
            if state["version"] != _STATE_VERSION:
                raise ValueError(f"it has version {state['version']!r}, not {_STATE_VERSION}")
            rejected = {str(reason): int(count) for reason, count in state["rejected"].items()}
            shapes = [int(shape) for shape in state["shapes"]]
            votes = [Counter({int(s): int(n) for s, n in pairs}) for pairs in state["votes"]]
            if not len(shapes) == len(votes) == len(self.paths):
                raise ValueError("it was saved for other paths")
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise StateError(f"the saved layout of the records cannot be used: {error}") from None
        self.rejected, self._shapes, self._ballot.votes = rejected, shapes, votes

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

    def _hopeless(self, value: Any, name: str, declared: bool) -> Fault | None:
        if isinstance(value, list) and 0 < len(value) <= MAX_COLUMNS and not declared:
            results: list[Any] = [number(item, name) for item in value]
        elif declared or (self.monitor.takes_text and isinstance(value, str)):
            results = [category(value, name, declared)]
        else:
            results = [number(value, name)]
        return next((result for result in results if isinstance(result, Fault)), None)

    def _votes_wanted(self) -> int:
        """How many more rows the warm-up takes."""
        wanted = max(self.monitor.settings.start, _FEWEST_TO_SETTLE) - self.monitor.n
        return 0 if self.fixed or self.monitor.crossings else max(wanted, 0)

    def _vote(self, cells: Cells) -> None:
        """During warm-up, follow the layout that most records have."""
        self._ballot.add(cells)
        if self.monitor.n == 0:
            self._shapes = self._ballot.winners()
            for pair in self._counterparts:
                # Text against numbers admits no record, whatever its majority.
                numeric = all(self._ballot.votes[at][NUMBER] for at in pair)
                if numeric and {self._shapes[at] for at in pair} == {NUMBER, TEXT}:
                    self._shapes[pair[0]] = self._shapes[pair[1]] = NUMBER
            return
        shapes = self._ballot.winners(sitting=self._shapes)
        if shapes != self._shapes and self._empty is not None and not self._misfit(shapes):
            self._change_to(shapes)

    def _change_to(self, shapes: list[Shape]) -> None:
        if changes := [
            pair for pair in zip(shapes, self._shapes, strict=True) if len(set(pair)) > 1
        ]:
            self.discard(WRONG_LENGTH if min(changes[0]) > 0 else WRONG_TYPE)
            self._shapes = shapes

    def _misfit(self, shapes: Sequence[Shape]) -> Fault | None:
        """Why an empty monitor could take no record of this layout, if that is so."""
        x, *y = widths = [width(shapes[arm]) for arm in self._arms]
        if max(widths) > MAX_COLUMNS:
            return Fault(WRONG_LENGTH, f"{max(widths):,} columns; the limit is {MAX_COLUMNS:,}")
        try:
            (self._empty or self.monitor).check_shape(x, y[0] if y else None, two_arms=bool(y))
        except InputError as error:
            return Fault(WRONG_LENGTH, str(error))
        for a, b in self._counterparts:
            if (shapes[a] < 0) != (shapes[b] < 0):
                text, other = (self._names[at] for at in ((a, b) if shapes[a] < 0 else (b, a)))
                return Fault(WRONG_TYPE, f"{text} holds text, but {other} holds numbers")
        return None

    def _take(self, cells: Cells) -> Faults:
        arms: list[Rows] = []
        faults: Faults = {}
        for arm in self._arms:
            rows, found = read_arm(cells[arm], self._names[arm], self._shapes[arm])
            arms.append(rows)
            faults = found | faults
        places = np.arange(len(cells[0]))
        if faults:
            places = np.delete(places, list(faults))
            arms = [rows[places] for rows in arms]
        if self.monitor.n == 0 and (misfit := self._misfit(self._shapes)):
            faults |= dict.fromkeys(places.tolist(), misfit)
        elif len(places):
            self._update(arms, places, faults)
        return faults

    def _update(self, arms: list[Rows], places: Rows, faults: Faults) -> None:
        """Give the rows to the monitor, halving a refused batch until the bad rows stand alone."""
        try:
            self.monitor.update(*arms)
            return
        except InputError as error:
            if len(places) == 1:
                faults[int(places[0])] = Fault(REFUSED, str(error))
                return
        middle = len(places) // 2
        for half in (slice(0, middle), slice(middle, None)):
            self._update([rows[half] for rows in arms], places[half], faults)


def _parse(key: str, given: Paths) -> list[paths.Path]:
    texts = [given] if isinstance(given, str) else given
    if not 0 < len(texts) <= MAX_COLUMNS:
        raise SettingError(key, f"must have from 1 to {MAX_COLUMNS:,} paths, got {len(texts):,}")
    try:
        return [paths.parse(text) if isinstance(text, str) else text for text in texts]
    except ValueError as error:
        raise SettingError(key, f"is wrong: {error}") from None
