"""Filter, group, pair, feed: one monitor's way from a batch to its rows, with every record counted.

It knows nothing of readings, events or stores, and asks of a monitor only what `Feed` does.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic

from pairwatch_agent.config import Definition
from pairwatch_agent.pipeline import selection
from pairwatch_agent.pipeline.branch import Branch
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed, M
from pairwatch_agent.pipeline.joins.joiner import Arrivals, Progress
from pairwatch_agent.pipeline.joins.watermarks import times_of
from pairwatch_agent.records import paths
from pairwatch_agent.records.batch import Batch
from pairwatch_agent.records.rejections import GROUP_OVERFLOW, Fault, Rejection
from pairwatch_agent.records.values import category

WHOLE = ""
"""The one branch of a monitor without groups."""


class Pipeline(Generic[M]):
    """Routes records to a `Branch` for each group. `touched` names those that have changed."""

    def __init__(
        self,
        definition: Definition,
        new_feed: Callable[..., Feed[M]],
        admit: Callable[[list[str]], None],
    ) -> None:
        """`new_feed` takes a check's name. `admit` opens the new groups that there is room for."""
        self.definition, self._new_feed, self._admit = definition, new_feed, admit
        self.branches: dict[str, Branch[M]] = {}
        self.touched: set[str] = set()
        self.counts = Counts()
        """The records that reached no branch, and those of branches that are gone."""
        self._filter = selection.Filter(definition.filter)
        grouping, join = definition.grouping, definition.join
        self._group_by = [paths.parse(text) for text in grouping.paths] if grouping else []
        self._arm = paths.parse(join.arm) if join and join.arm else None
        self._join_fields = [paths.parse(text) for text in join.join_field] if join else []
        for group in () if grouping else definition.checks_by_name or (WHOLE,):
            self.open(group)

    def total(self) -> Counts:
        """Every record once. Each check of a gate has them all, so its first one speaks for it."""
        if self.definition.checks:
            return self.counts_of(next(iter(self.definition.checks_by_name)))
        return sum((branch.counts() for branch in self.branches.values()), self.counts)

    def counts_of(self, group: str) -> Counts:
        """A group's records; for a check or a whole monitor, also those that reached no branch."""
        own = self.branches[group].counts()
        return own if self.definition.grouping else self.counts + own

    def open(self, group: str) -> Branch[M]:
        name = self.definition.name_of(group)
        feed = self._new_feed(group) if self.definition.checks else self._new_feed()
        self.branches[group] = Branch(name, feed, self.definition.join)
        self.touched.add(group)
        return self.branches[group]

    def close(self, group: str) -> None:
        """Forget a branch but for its counts. Its waiting records become unpaired."""
        branch = self.branches.pop(group)
        branch.abandon()
        self.counts += branch.counts()
        self.touched.discard(group)

    def take(self, batch: Batch, now: float) -> list[Rejection]:
        """Count every record of the batch, and return the rejected ones by their index in it."""
        rejected = [Rejection(at, *fault) for at, fault in batch.faults.items()]
        indices = batch.usable
        if self.definition.filter:
            indices = [indices[at] for at in self._filter.passing(_pick(batch.values, indices))]
        times = times_of(batch, now) if self.definition.join else []
        rejections: dict[int, Rejection] = {}
        delivered: set[int] = set()
        for arm, of_arm in self._by_arm(batch, indices, rejected).items():
            keys = self._keys(batch, arm, of_arm, rejected)
            keyed = of_arm if keys is None else list(keys)
            for group, own in self._by_group(batch, arm, keyed, rejected).items():
                branch, records = self.branches[group], _pick(batch.values, own)
                if branch.joiner is None:
                    found = branch.push(records, now)
                else:
                    topic = self.definition.topics.index(batch.topic)
                    arrivals = Arrivals(
                        records,
                        _pick(times, own),
                        [2 * partition + topic for partition in _pick(batch.partitions, own)],
                        _pick(batch.offsets, own),
                        [keys[at] for at in own] if keys else (),
                    )
                    found = branch.join(arm, arrivals, now)
                for at, reason, detail in found:
                    rejections.setdefault(own[at], Rejection(own[at], reason, detail))
                delivered.update(own)
                self.touched.add(group)
        if (filtered := len(batch.values) - len(delivered) - len(rejected)) or rejected:
            reasons = Counter(rejection.reason for rejection in rejected)
            self.counts += Counts(filtered=filtered, rejected=reasons)
        return sorted([*rejected, *rejections.values()])

    def on_tick(self, progress: Progress, now: float) -> None:
        self.touched |= {
            group for group, branch in self.branches.items() if branch.on_tick(progress, now)
        }

    def fullest(self) -> tuple[float, float]:
        """By arm, the largest share of its room that waiting records take in any branch."""
        joiners = [branch.joiner for branch in self.branches.values() if branch.joiner]
        x, y = (max((j.waiting[arm] / j.room for j in joiners), default=0) for arm in (0, 1))
        return x, y

    def _by_arm(
        self, batch: Batch, indices: Sequence[int], rejected: list[Rejection]
    ) -> dict[int, Sequence[int]]:
        """Records with a third label are left out, and so count as filtered."""
        join = self.definition.join
        if join is None or self._arm is None:
            return {self.definition.topics.index(batch.topic): indices}
        found = _split(indices, selection.labels(self._arm, _pick(batch.values, indices)), rejected)
        wanted = (str(category(label, "arms", True)) for label in join.arms)
        return {arm: found[label] for arm, label in enumerate(wanted) if label in found}

    def _keys(
        self, batch: Batch, arm: int, indices: Sequence[int], rejected: list[Rejection]
    ) -> dict[int, str] | None:
        if self.definition.join is None or self.definition.join.by != "key":
            return None
        if self._join_fields:
            values: Sequence[Any] = self._join_fields[arm].pluck(_pick(batch.values, indices))
        else:
            values = _pick(batch.keys, indices)
        keys = {}
        for at, key in zip(indices, map(selection.join_key, values), strict=True):
            if isinstance(key, Fault):
                rejected.append(Rejection(at, *key))
            else:
                keys[at] = key
        return keys

    def _by_group(
        self, batch: Batch, arm: int, indices: Sequence[int], rejected: list[Rejection]
    ) -> dict[str, Sequence[int]]:
        grouping = self.definition.grouping
        if grouping is None:
            return dict.fromkeys(self.branches, indices) if indices else {}
        names = selection.groups(self._group_by, _pick(batch.values, indices))
        found = _split(indices, names, rejected)
        new = [group for group in found if group not in self.branches]
        faults = self._unusable(batch, arm, sorted(at for group in new for at in found[group]))
        for group in new:
            if all(at in faults for at in found[group]):
                rejected += [Rejection(at, *faults[at]) for at in found.pop(group)]
        if new := [group for group in new if group in found]:
            self._admit(new)
        for group in new:
            if group not in self.branches:
                detail = f"no room for the group {group!r}: max_groups is {grouping.max_groups}"
                rejected += [Rejection(at, GROUP_OVERFLOW, detail) for at in found.pop(group)]
        return dict(found)

    @cached_property
    def _blank(self) -> Feed[M]:
        """A feed that only validates, and never takes a row."""
        return self._new_feed()

    def _unusable(self, batch: Batch, arm: int, indices: Sequence[int]) -> dict[int, Fault]:
        """The records that no new branch could use, by their index in the batch."""
        if not indices:
            return {}
        feed, records = self._blank, _pick(batch.values, indices)
        arms = [arm] if self.definition.join else range(len(self.definition.live_arms))
        found = (feed.validate(each, records)[1] for each in reversed(arms))
        return {indices[at]: fault for faults in found for at, fault in faults.items()}


def _pick(values: Sequence[Any], indices: Sequence[int]) -> Sequence[Any]:
    """`indices` ascend, so as many as there are values are all of them."""
    return values if len(indices) == len(values) else [values[at] for at in indices]


def _split(
    indices: Sequence[int], labels: Sequence[str | Fault], rejected: list[Rejection]
) -> dict[str, list[int]]:
    found = defaultdict(list)
    for at, label in zip(indices, labels, strict=True):
        if isinstance(label, Fault):
            rejected.append(Rejection(at, *label))
        else:
            found[label].append(at)
    return found
