"""Filter, group, pair, feed: one monitor's way from a batch to its rows, with every record counted.

It knows nothing of readings, events or stores, and asks of a monitor only what `Feed` does.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from pairwatch_agent.config import Definition
from pairwatch_agent.pipeline import selection
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed, Rejection
from pairwatch_agent.pipeline.group import Lane
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Progress
from pairwatch_agent.pipeline.joins.watermarks import times_of
from pairwatch_agent.records import paths
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.values import Fault, category

GROUP_OVERFLOW = "group_overflow"
WHOLE = ""
"""The one lane of a monitor without groups."""


class Pipeline:
    """Its state is `counts` and each lane's. `touched` names changed lanes until it is cleared."""

    def __init__(
        self,
        definition: Definition,
        new_feed: Callable[[], Feed],
        admit: Callable[[list[str]], None] | None = None,
    ) -> None:
        """`admit` opens those of some new groups that there is room for."""
        self.definition, self._new_feed, self._admit = definition, new_feed, admit or self._fill
        self.lanes: dict[str, Lane] = {}
        self.touched: set[str] = set()
        self.counts = Counts()
        """The records that reached no lane, and those of lanes that are gone."""
        self._filter = selection.Filter(definition.filter)
        grouping, pairing = definition.grouping, definition.pairing
        self._group_by = [paths.parse(text) for text in grouping.paths] if grouping else []
        self._arm = paths.parse(pairing.arm) if pairing and pairing.arm else None
        self._join_fields = [paths.parse(text) for text in pairing.join_field] if pairing else []
        if not grouping:
            self.open(WHOLE)

    def total(self) -> Counts:
        return sum((lane.counts() for lane in self.lanes.values()), self.counts)

    def open(self, group: str) -> Lane:
        name = self.definition.name_of(group)
        self.lanes[group] = Lane(name, self._new_feed(), self.definition.pairing)
        self.touched.add(group)
        return self.lanes[group]

    def close(self, group: str) -> None:
        """Forget a lane but for its counts. Its waiting records become unpaired."""
        lane = self.lanes.pop(group)
        lane.abandon()
        self.counts += lane.counts()
        self.touched.discard(group)

    def take(self, batch: Batch, now: float) -> list[Rejection]:
        """Count every record of the batch, and return the rejected ones by their place in it."""
        strays = [Rejection(at, *fault) for at, fault in batch.faults.items()]
        places: Sequence[int] = range(len(batch.values))
        if strays:
            places = [at for at in places if at not in batch.faults]
        if self.definition.filter:
            places = [places[at] for at in self._filter.passing(_pick(batch.values, places))]
        times = times_of(batch, now) if self.definition.pairing else []
        rejections, delivered = [], 0
        for arm, of_arm in self._by_arm(batch, places, strays).items():
            keys = self._keys(batch, arm, of_arm, strays)
            keyed = of_arm if keys is None else list(keys)
            for group, own in self._by_group(batch, arm, keyed, strays).items():
                lane, records = self.lanes[group], _pick(batch.values, own)
                if lane.joiner is None:
                    found = lane.push(records, now)
                else:
                    topic = self.definition.topics.index(batch.topic)
                    arrivals = Arrivals(
                        records,
                        _pick(times, own),
                        [2 * partition + topic for partition in _pick(batch.partitions, own)],
                        _pick(batch.offsets, own),
                        [keys[at] for at in own] if keys else (),
                    )
                    found = lane.join(arm, arrivals, now)
                rejections += [Rejection(own[at], reason, detail) for at, reason, detail in found]
                delivered += len(own)
                self.touched.add(group)
        if (filtered := len(batch.values) - delivered - len(strays)) or strays:
            reasons = Counter(stray.reason for stray in strays)
            self.counts += Counts(filtered=filtered, rejected=reasons)
        return sorted(strays + rejections)

    def settle(self, progress: Progress, now: float) -> None:
        self.touched |= {group for group, lane in self.lanes.items() if lane.settle(progress, now)}

    def fullest(self) -> tuple[float, float]:
        """By arm, the largest share of its room that waiting records take in any lane."""
        joiners = [lane.joiner for lane in self.lanes.values() if lane.joiner]
        x, y = (max((j.waiting[arm] / j.room for j in joiners), default=0) for arm in (0, 1))
        return x, y

    def _by_arm(
        self, batch: Batch, places: Sequence[int], strays: list[Rejection]
    ) -> dict[int, Sequence[int]]:
        """Records with a third label are left out, and so count as filtered."""
        pairing = self.definition.pairing
        if pairing is None or self._arm is None:
            return {self.definition.topics.index(batch.topic): places}
        found = _split(places, selection.labels(self._arm, _pick(batch.values, places)), strays)
        wanted = (str(category(label, "arms", True)) for label in pairing.arms)
        return {arm: found[label] for arm, label in enumerate(wanted) if label in found}

    def _keys(
        self, batch: Batch, arm: int, places: Sequence[int], strays: list[Rejection]
    ) -> dict[int, str] | None:
        if self.definition.pairing is None or self.definition.pairing.join != "key":
            return None
        if self._join_fields:
            values: Sequence[Any] = self._join_fields[arm].pluck(_pick(batch.values, places))
        else:
            values = _pick(batch.keys, places)
        keys = {}
        for at, key in zip(places, map(selection.join_key, values), strict=True):
            if isinstance(key, Fault):
                strays.append(Rejection(at, *key))
            else:
                keys[at] = key
        return keys

    def _by_group(
        self, batch: Batch, arm: int, places: Sequence[int], strays: list[Rejection]
    ) -> dict[str, Sequence[int]]:
        grouping = self.definition.grouping
        if grouping is None:
            return {WHOLE: places} if places else {}
        names = selection.groups(self._group_by, _pick(batch.values, places))
        found = _split(places, names, strays)
        new = [group for group in found if group not in self.lanes]
        faults = self._hopeless(batch, arm, sorted(at for group in new for at in found[group]))
        for group in new:
            if all(at in faults for at in found[group]):
                strays += [Rejection(at, *faults[at]) for at in found.pop(group)]
        if new := [group for group in new if group in found]:
            self._admit(new)
        for group in new:
            if group not in self.lanes:
                detail = f"no room for the group {group!r}: max_groups is {grouping.max_groups}"
                strays += [Rejection(at, GROUP_OVERFLOW, detail) for at in found.pop(group)]
        return dict(found)

    @cached_property
    def _blank(self) -> Feed:
        """A feed that only screens, and never takes a row."""
        return self._new_feed()

    def _hopeless(self, batch: Batch, arm: int, places: Sequence[int]) -> dict[int, Fault]:
        """The records that no new lane could use, by their place in the batch."""
        if not places:
            return {}
        feed, records = self._blank, _pick(batch.values, places)
        arms = [arm] if self.definition.pairing else range(len(self.definition.live_arms))
        found = (feed.screen(each, records)[1] for each in reversed(arms))
        return {places[at]: fault for faults in found for at, fault in faults.items()}

    def _fill(self, groups: list[str]) -> None:
        assert self.definition.grouping is not None
        for group in groups[: max(self.definition.grouping.max_groups - len(self.lanes), 0)]:
            self.open(group)


def _pick(values: Sequence[Any], places: Sequence[int]) -> Sequence[Any]:
    """`places` ascend, so as many places as values are all of them."""
    return values if len(places) == len(values) else [values[at] for at in places]


def _split(
    places: Sequence[int], labels: Sequence[str | Fault], strays: list[Rejection]
) -> dict[str, list[int]]:
    found = defaultdict(list)
    for at, label in zip(places, labels, strict=True):
        if isinstance(label, Fault):
            strays.append(Rejection(at, *label))
        else:
            found[label].append(at)
    return found
