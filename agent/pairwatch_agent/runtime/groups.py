"""The rules by which groups are admitted, retired and reset, wherever their state is stored."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from pairwatch_agent.config import Definition
from pairwatch_agent.logs import log


class GroupStatus(NamedTuple):
    """What the rules need to know of a group. `crossings` is over all its runs."""

    rows: int
    crossings: int
    crossed: bool


StatusOf = Callable[[str], GroupStatus]


def to_admit(definition: Definition, present: Collection[str], wanted: list[str]) -> list[str]:
    """The new groups that `max_groups` leaves room for, first come first served."""
    room = definition.grouping.max_groups - len(present) if definition.grouping else 0
    return [group for group in wanted if group not in present][: max(room, 0)]


def to_retire(
    definition: Definition, idle: Mapping[str, float], status: StatusOf, all_read: bool
) -> list[str]:
    """Choose and log the groups to retire, given the seconds since each had a record.

    None goes while its records may lie unread, as after an outage; and never a crossed one.
    """
    if definition.grouping is None or not all_read:
        return []
    after = definition.grouping.retire_after
    groups = [group for group in idle if idle[group] > after and not status(group).crossed]
    for group in groups:
        what = definition.name_of(group), status(group).rows, after
        log.info("monitor %r was retired at n = %d, after %g s without a record", *what)
    return groups


def to_restart(groups: Iterable[str], only: str | None, status: StatusOf) -> list[str]:
    """The groups that a reset gives a new run. A reset of the whole monitor drops the others."""
    if only is not None:
        return [only]
    return [group for group in groups if (own := status(group)).rows or own.crossings]
