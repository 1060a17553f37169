"""The records of one monitor, group or check on their way in: joined, fed, and counted."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Generic

import msgspec
from msgspec import UNSET

from pairwatch import StateError
from pairwatch.rows.arrays import Floats
from pairwatch_agent import stored
from pairwatch_agent.config import Definition
from pairwatch_agent.config.routing import Join
from pairwatch_agent.logs import Throttle
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed, M
from pairwatch_agent.pipeline.joins.arrival import ArrivalJoiner
from pairwatch_agent.pipeline.joins.exact import KeyJoiner, OrderJoiner
from pairwatch_agent.pipeline.joins.held import HeldRows
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Joined, Joiner, Progress
from pairwatch_agent.pipeline.joins.merge import MergeJoiner
from pairwatch_agent.pipeline.router import NO_ARM
from pairwatch_agent.pipeline.tally import LOST, SETTLED, UNASSIGNED, UNITLESS, UNREAD, RunningTally
from pairwatch_agent.pipeline.units import KeySample
from pairwatch_agent.records.rejections import MISSING, REFUSED, Rejection
from pairwatch_agent.stored import Stored

_JOINERS: dict[str, type[Joiner]] = {
    "arrival": ArrivalJoiner,
    "key": KeyJoiner,
    "order": OrderJoiner,
}
_NOW = Progress(0.0, 0.0)


class _State(Stored, frozen=True, kw_only=True, omit_defaults=True):
    feed: Any
    last_record_at: float = msgspec.field(name="heard")
    last_row_at: float | None = msgspec.field(name="accepted")
    tally: Sequence[list[int]] = ()
    held: Sequence[list[Any]] = ()


class _JoinState(_State, frozen=True, kw_only=True):
    waiting: Any
    width: int
    unpaired: list[int]
    arm_records: list[int]
    arm_times: list[float]
    invalid: dict[str, int] = msgspec.field(name="screened")
    keys: Sequence[list[int]] = ()


class Branch(Generic[M]):
    """The end of a pipeline for one group or check: its joiner, its feed and its counts."""

    def __init__(self, name: str, feed: Feed[M], join: Join | None) -> None:
        self.name, self.feed, self._join = name, feed, join
        self.joiner: Joiner = HeldRows()
        if join:
            self.joiner = MergeJoiner(join) if feed.labelled else _JOINERS[join.by](join)
        self.last_record_at = 0.0
        """When a record last came, usable or not."""
        self.last_row_at: float | None = None
        """When the monitor last took a row."""
        self._arm_records, self._arm_times = [0, 0], [0.0, 0.0]
        self._invalid: dict[str, int] = {}
        self._tally, self.keys = RunningTally(), KeySample()
        self._throttle = Throttle(burst=3, seconds=60)

    @classmethod
    def of(cls, definition: Definition, group: str, feed: Feed[M]) -> "Branch[M]":
        return cls(definition.name_of(group), feed, definition.join)

    def counts(self, *, evidence: bool = True) -> Counts:
        """Without `evidence`, it lacks what only the doubts of this branch's reading need."""
        feed, joiner, rows = self.feed, self.joiner, self.feed.monitor.n
        rejected, last = dict(self._invalid), self.last_row_at or 0.0
        each = 2 if self._join and not feed.labelled else 1
        for reason, count in feed.rejected.items():
            rejected[reason] = rejected.get(reason, 0) + each * count
        (x, y), (x_time, y_time) = self._arm_records, self._arm_times
        return Counts(
            rows=rows,
            waiting=sum(joiner.waiting),
            unpaired=(joiner.unpaired[0], joiner.unpaired[1]),
            rejected=rejected,
            arm_records=(x, y) if self._join else (rows, rows),
            arm_times=(x_time, y_time) if self._join else (last, last),
            tallies=self._tally.stretches() if evidence and any(self._tally.now) else UNSET,
            repeats=(evidence and self.keys.repeats()) or UNSET,
            distinct=self.feed.distinct or UNSET,
        )

    def push(self, records: Sequence[Any], units: Floats | None, now: float) -> list[Rejection]:
        """Take records that each hold a whole row, at once."""
        self._take(self.joiner.on_tick(_NOW), now)
        self.last_record_at = now
        self._see_whole(len(records))
        return self._update(partial(self.feed.push, records, units), len(records), now)

    def add(self, arrivals: Arrivals, now: float) -> None:
        """Take usable records, which may have to wait."""
        self.last_record_at, joiner, size = now, self.joiner, len(arrivals.table)
        if self._join:
            self._tally.see(x := size - arrivals.in_y, y := arrivals.in_y)
            for arm, records in ((0, x), (1, y)):
                if records:
                    self._arm_records[arm] += records
                    self._arm_times[arm] = max(self._arm_times[arm], arrivals.latest[arm])
        else:
            self._see_whole(size)
        if arrivals.width > joiner.width or not any(joiner.waiting):
            joiner.width = arrivals.width
        if rows := joiner.add(arrivals):
            self._take(rows, now)

    def reject(self, faults: Sequence[tuple[int, str]], now: float) -> None:
        """Count records by their arm and reason that are unusable, and so take no partner."""
        self.last_record_at = now
        for _, reason in faults:
            self._invalid[reason] = self._invalid.get(reason, 0) + 1
        self.lose(faults)

    def lose(self, faults: Sequence[tuple[int, str]]) -> None:
        """Note the arm and the reason of records that gave no value, wherever they are counted."""
        arms = [arm for arm, _ in faults]
        self._tally.see(arms.count(0), arms.count(1))
        self._note_lost(faults)

    def note_unitless(self, records: int) -> None:
        self._tally.now[UNITLESS] += records

    def on_tick(self, progress: Progress, now: float) -> bool:
        """Give on or drop waiting records. True if that changed any count."""
        joiner, tally = self.joiner, self._tally.now
        before = joiner.waiting, tally[SETTLED:UNASSIGNED]
        self._take(joiner.on_tick(progress), now)
        if self._join and self.feed.monitor.settings.split:
            unsettled = joiner.unsettled()
            tally[SETTLED:UNASSIGNED] = (self._arm_records[arm] - unsettled[arm] for arm in (0, 1))
        return (joiner.waiting, tally[SETTLED:UNASSIGNED]) != before

    def adopt(self, join: Join | None) -> None:
        """Take other limits on waiting."""
        if join:
            self._join = self.joiner.rule = join

    def abandon(self) -> None:
        """Count the waiting records as unpaired."""
        old = self.joiner
        self.joiner = type(old)(old.rule)
        self.joiner.unpaired = [old.unpaired[arm] + old.waiting[arm] for arm in (0, 1)]

    def state(self) -> _State:
        """All that `restore` needs. The monitor is saved apart."""
        joiner = self.joiner
        common: dict[str, Any] = {
            "feed": self.feed.state(),
            "last_record_at": self.last_record_at,
            "last_row_at": self.last_row_at,
            "tally": self._tally.state() if any(self._tally.now) else (),
        }
        if not self._join:
            return _State(**common, held=joiner.state() or ())
        return _JoinState(
            **common,
            waiting=joiner.state(),
            width=joiner.width,
            unpaired=list(joiner.unpaired),
            arm_records=list(self._arm_records),
            arm_times=list(self._arm_times),
            invalid=dict(self._invalid),
            keys=self.keys.state() or (),
        )

    def restore(self, saved: object) -> None:
        """Go on from a `state` or its decoded JSON. Raises StateError."""
        state = stored.read(saved, _JoinState if self._join else _State)
        self.feed.restore(state.feed)
        self.last_record_at, self.last_row_at = state.last_record_at, state.last_row_at
        try:
            self._tally = RunningTally(state.tally)
            if not isinstance(state, _JoinState):
                self.joiner.restore(state.held)
                return
            self.joiner.unpaired, self.joiner.width = list(state.unpaired), state.width
            self.joiner.restore(state.waiting)
            self.keys = KeySample(state.keys)
        except (LookupError, TypeError, ValueError) as error:
            raise StateError(f"its waiting records cannot be used: {error}") from None
        self._arm_records, self._arm_times = list(state.arm_records), list(state.arm_times)
        self._invalid = dict(state.invalid)

    def _see_whole(self, records: int) -> None:
        tally = self._tally
        tally.see(records, records)
        tally.now[SETTLED] += records
        tally.now[SETTLED + 1] += records

    def _note_lost(self, faults: Iterable[tuple[int, str]]) -> None:
        tally = self._tally.now
        for arm, reason in faults:
            tally[UNREAD] += reason != MISSING
            if arm == NO_ARM:
                tally[UNASSIGNED] += bool(self._join)
            else:
                tally[LOST + arm] += 1
                tally[SETTLED + arm] -= not self._join

    def _take(self, joined: list[Joined], now: float) -> None:
        for rows in joined:
            push = partial(self.feed.push_tables, *rows)
            for _, reason, detail in self._update(push, len(rows.tables[0]), now):
                what = "pair" if len(rows.tables) == 2 else "record"
                message = f"monitor {self.name!r} skipped a {what}: {reason}: {detail}"
                self._throttle.warn(reason, message)

    def _update(
        self, push: Callable[[], list[Rejection]], size: int, now: float
    ) -> list[Rejection]:
        """A fault in one monitor must not stop the others."""
        feed = self.feed
        before = feed.monitor.n + sum(feed.rejected.values())
        try:
            rejections = push()
        except MemoryError:
            raise
        except Exception:
            counted = feed.monitor.n + sum(feed.rejected.values()) - before
            feed.count(REFUSED, size - counted)
            self._throttle.exception("fault", f"monitor {self.name!r} failed on a batch")
            rejections = [
                Rejection(at, REFUSED, "the monitor failed") for at in range(counted, size)
            ]
        self._note_lost(feed.lost)
        if len(rejections) < size:
            self.last_row_at = now
        return rejections
