"""The records of one monitor or group on their way in: paired if need be, fed, and counted."""

from collections.abc import Sequence
from typing import Any, Generic

import msgspec

from pairwatch import StateError
from pairwatch_agent import stored
from pairwatch_agent.config.routing import Join
from pairwatch_agent.logs import Throttle
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed, M
from pairwatch_agent.pipeline.joins.arrival import ArrivalJoiner
from pairwatch_agent.pipeline.joins.exact import KeyJoiner, OrderJoiner
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Joiner, Pair, Progress
from pairwatch_agent.records.inference import Cells
from pairwatch_agent.records.rejections import REFUSED, Rejection
from pairwatch_agent.stored import Stored

_JOINERS: dict[str, type[Joiner]] = {
    "arrival": ArrivalJoiner,
    "key": KeyJoiner,
    "order": OrderJoiner,
}


class _State(Stored, frozen=True):
    feed: Any
    last_record_at: float = msgspec.field(name="heard")
    last_row_at: float | None = msgspec.field(name="accepted")


class _JoinState(_State, frozen=True):
    waiting: Any
    width: int
    unpaired: list[int]
    arm_records: list[int]
    arm_times: list[float]
    invalid: dict[str, int] = msgspec.field(name="screened")


class Branch(Generic[M]):
    """The end of a pipeline for one group: its joiner, its feed and its counts."""

    def __init__(self, name: str, feed: Feed[M], join: Join | None) -> None:
        self.name, self.feed = name, feed
        self.joiner = _JOINERS[join.by](join) if join else None
        self.last_record_at = 0.0
        """When a record last came, usable or not."""
        self.last_row_at: float | None = None
        """When the monitor last took a row."""
        self._arm_records, self._arm_times = [0, 0], [0.0, 0.0]
        self._invalid: dict[str, int] = {}
        self._throttle = Throttle(burst=3, seconds=60)

    def counts(self) -> Counts:
        rows, joiner = self.feed.monitor.n, self.joiner
        if joiner is None:
            last = self.last_row_at or 0.0
            rejected = dict(self.feed.rejected)
            return Counts(
                rows=rows, rejected=rejected, arm_records=(rows, rows), arm_times=(last, last)
            )
        return Counts(rejected=self._invalid) + Counts(
            rows=rows,
            waiting=sum(joiner.waiting),
            unpaired=(joiner.unpaired[0], joiner.unpaired[1]),
            rejected={reason: 2 * pairs for reason, pairs in self.feed.rejected.items()},
            arm_records=(self._arm_records[0], self._arm_records[1]),
            arm_times=(self._arm_times[0], self._arm_times[1]),
        )

    def push(self, records: Sequence[Any], now: float) -> list[Rejection]:
        """Take records that each hold a whole row."""
        self.last_record_at = now
        return self._update([path.pluck(records) for path in self.feed.paths], now)

    def join(self, arm: int, records: Arrivals, now: float) -> list[Rejection]:
        """Take whole records of one arm. An unusable one is rejected before it gets a partner."""
        assert self.joiner is not None
        self.last_record_at = now
        cells, faults = self.feed.validate(arm, records.rows)
        arrivals = records._replace(rows=list(zip(*cells, strict=True)))
        if faults:
            kept = ([v for at, v in enumerate(part) if at not in faults] for part in arrivals)
            arrivals = Arrivals._make(kept)
            for reason, _ in faults.values():
                self._invalid[reason] = self._invalid.get(reason, 0) + 1
        if arrivals.rows:
            self._arm_records[arm] += len(arrivals.rows)
            self._arm_times[arm] = now
            first = arrivals.rows[0]
            self.joiner.width = sum(len(cell) if isinstance(cell, list) else 1 for cell in first)
            self._take(self.joiner.add(arm, arrivals), now)
        return [Rejection(at, *faults[at]) for at in sorted(faults)]

    def on_tick(self, progress: Progress, now: float) -> bool:
        """Pair or drop waiting records. True if there was any such."""
        if self.joiner is None:
            return False
        before = self.joiner.waiting
        self._take(self.joiner.on_tick(progress), now)
        return self.joiner.waiting != before

    def abandon(self) -> None:
        """Count the waiting records as unpaired."""
        if (old := self.joiner) is not None:
            self.joiner = type(old)(old.rule)
            self.joiner.unpaired = [old.unpaired[arm] + old.waiting[arm] for arm in (0, 1)]

    def state(self) -> _State:
        """All that `restore` needs. The monitor is saved apart."""
        common = self.feed.state(), self.last_record_at, self.last_row_at
        if (joiner := self.joiner) is None:
            return _State(*common)
        waiting = joiner.state(), joiner.width, list(joiner.unpaired)
        counts = list(self._arm_records), list(self._arm_times), dict(self._invalid)
        return _JoinState(*common, *waiting, *counts)

    def restore(self, saved: object) -> None:
        """Go on from a `state` or its decoded JSON. Raises StateError."""
        state = stored.read(saved, _JoinState if self.joiner else _State)
        self.feed.restore(state.feed)
        self.last_record_at, self.last_row_at = state.last_record_at, state.last_row_at
        if self.joiner and isinstance(state, _JoinState):
            try:
                self.joiner.restore(state.waiting)
            except (LookupError, TypeError, ValueError) as error:
                raise StateError(f"its waiting records cannot be used: {error}") from None
            self.joiner.unpaired, self.joiner.width = list(state.unpaired), state.width
            self._arm_records, self._arm_times = list(state.arm_records), list(state.arm_times)
            self._invalid = dict(state.invalid)

    def _take(self, pairs: list[Pair], now: float) -> None:
        if not pairs:
            return
        cells = [cell for arm in zip(*pairs, strict=True) for cell in zip(*arm, strict=True)]
        for _, reason, detail in self._update(cells, now):
            self._throttle.warn(reason, f"monitor {self.name!r} skipped a pair: {reason}: {detail}")

    def _update(self, cells: Cells, now: float) -> list[Rejection]:
        """A fault in one monitor must not stop the others."""
        feed, size = self.feed, len(cells[0])
        before = feed.monitor.n + sum(feed.rejected.values())
        try:
            rejections = feed.push_cells(cells)
        except MemoryError:
            raise
        except Exception:
            counted = feed.monitor.n + sum(feed.rejected.values()) - before
            feed.count(REFUSED, size - counted)
            self._throttle.exception("fault", f"monitor {self.name!r} failed on a batch")
            rejections = [
                Rejection(at, REFUSED, "the monitor failed") for at in range(counted, size)
            ]
        if len(rejections) < size:
            self.last_row_at = now
        return rejections
