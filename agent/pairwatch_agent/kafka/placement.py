"""Where each monitor reads from, given what the partitions hold."""

from collections.abc import Mapping, Sequence

from pairwatch_agent.kafka.survey import Bounds
from pairwatch_agent.logs import log
from pairwatch_agent.tracker import Tracker


def begin(tracker: Tracker, partitions: Mapping[int, Bounds | None], from_latest: bool) -> None:
    """Give a new monitor its start, once the ends of the topic are known."""
    if not from_latest:
        tracker.move({})
    elif None not in partitions.values():
        tracker.move({number: bounds.high for number, bounds in partitions.items() if bounds})


def resume(trackers: Sequence[Tracker], partition: int, bounds: Bounds) -> int:
    """Bring every monitor's offset within the bounds, and return the lowest.

    A partition that a monitor has not met is newer than the monitor, so it is read from its start.
    """
    offsets = []
    for tracker in trackers:
        offset = (tracker.offsets or {}).get(partition)
        where = f"monitor {tracker.name!r}, topic {tracker.topic} partition {partition}"
        if offset is None:
            tracker.move({partition: bounds.low})
        elif offset < bounds.low:
            log.error("%s: offsets %d to %d expired unread", where, offset, bounds.low - 1)
            tracker.move({partition: bounds.low}, expired=bounds.low - offset)
        elif offset > bounds.high:
            log.error(
                "%s: the saved offset %d is past the end, %d, so the topic is taken to be a new "
                "one and is read from its start",
                *(where, offset, bounds.high),
            )
            tracker.move({partition: bounds.low})
        offsets.append((tracker.offsets or {})[partition])
    return min(offsets)
