"""The records of one monitor or group on their way in: paired if need be, fed, and counted."""

from collections.abc import Mapping, Sequence
from typing import Any

from pairwatch import StateError
from pairwatch_agent.config.routing import Pairing
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed, Rejection
from pairwatch_agent.pipeline.joins.arrival import ArrivalJoiner
from pairwatch_agent.pipeline.joins.exact import KeyJoiner, OrderJoiner
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Joiner, Pair, Progress
from pairwatch_agent.records.inference import Cells
from pairwatch_agent.records.values import REFUSED

_JOINERS: dict[str, type[Joiner]] = {
    "arrival": ArrivalJoiner,
    "key": KeyJoiner,
    "order": OrderJoiner,
}


class Lane:
    def __init__(self, name: str, feed: Feed, pairing: Pairing | None) -> None:
        self.name, self.feed = name, feed
        self.joiner = _JOINERS[pairing.join](pairing) if pairing else None
        self.heard = 0.0
        """When a record last came, usable or not."""
        self.accepted: float | None = None
        """When the monitor last took a row."""
        self._arm_records, self._arm_times = [0, 0], [0.0, 0.0]
        self._screened: dict[str, int] = {}
        self._throttle = Throttle(burst=3, seconds=60)

    def counts(self) -> Counts:
        rows, joiner = self.feed.monitor.n, self.joiner
        if joiner is None:
            last = self.accepted or 0.0
            rejected = dict(self.feed.rejected)
            return Counts(
                rows=rows, rejected=rejected, arm_records=(rows, rows), arm_times=(last, last)
            )
        return Counts(rejected=self._screened) + Counts(
            rows=rows,
            waiting=sum(joiner.waiting),
            unpaired=(joiner.unpaired[0], joiner.unpaired[1]),
            rejected={reason: 2 * pairs for reason, pairs in self.feed.rejected.items()},
            arm_records=(self._arm_records[0], self._arm_records[1]),
            arm_times=(self._arm_times[0], self._arm_times[1]),
        )

    def push(self, records: Sequence[Any], now: float) -> list[Rejection]:
        """Take records that each hold a whole row."""
        self.heard = now
        return self._update([path.pluck(records) for path in self.feed.paths], now)

    def join(self, arm: int, records: Arrivals, now: float) -> list[Rejection]:
        """Take whole records of one arm. An unusable one is rejected before it gets a partner."""
        assert self.joiner is not None
        self.heard = now
        cells, faults = self.feed.screen(arm, records.rows)
        arrivals = records._replace(rows=list(zip(*cells, strict=True)))
        if faults:
            kept = ([v for at, v in enumerate(part) if at not in faults] for part in arrivals)
            arrivals = Arrivals._make(kept)
            for reason, _ in faults.values():
                self._screened[reason] = self._screened.get(reason, 0) + 1
        if arrivals.rows:
            self._arm_records[arm] += len(arrivals.rows)
            self._arm_times[arm] = now
            first = arrivals.rows[0]
            self.joiner.width = sum(len(cell) if isinstance(cell, list) else 1 for cell in first)
            self._take(self.joiner.add(arm, arrivals), now)
        return [Rejection(at, *faults[at]) for at in sorted(faults)]

    def settle(self, progress: Progress, now: float) -> bool:
        """True if a waiting record was paired or dropped."""
        if self.joiner is None:
            return False
        before = self.joiner.waiting
        self._take(self.joiner.settle(progress), now)
        return self.joiner.waiting != before

    def abandon(self) -> None:
        """Count the waiting records as unpaired."""
        if (old := self.joiner) is not None:
            self.joiner = type(old)(old.rule)
            self.joiner.unpaired = [old.unpaired[arm] + old.waiting[arm] for arm in (0, 1)]

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, as JSON. The monitor is saved apart."""
        state = {"feed": self.feed.state(), "heard": self.heard, "accepted": self.accepted}
        if self.joiner is None:
            return state
        return state | {
            "waiting": self.joiner.state(),
            "width": self.joiner.width,
            "unpaired": list(self.joiner.unpaired),
            "arm_records": list(self._arm_records),
            "arm_times": list(self._arm_times),
            "screened": dict(self._screened),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        try:
            self.feed.restore(state["feed"])
            self.heard, self.accepted = state["heard"], state["accepted"]
            if self.joiner is not None:
                self.joiner.restore(state["waiting"])
                self.joiner.unpaired, self.joiner.width = list(state["unpaired"]), state["width"]
                self._arm_records = list(state["arm_records"])
                self._arm_times, self._screened = list(state["arm_times"]), dict(state["screened"])
        except (LookupError, TypeError, ValueError) as error:
            raise StateError(f"its counts or waiting records cannot be used: {error}") from None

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
            if (suffix := self._throttle.admit("fault", now)) is not None:
                log.exception("monitor %r failed on a batch%s", self.name, suffix)
            rejections = [
                Rejection(at, REFUSED, "the monitor failed") for at in range(counted, size)
            ]
        if len(rejections) < size:
            self.accepted = now
        return rejections
