"""Where each monitor reads from, given what the partitions hold."""

from collections.abc import Mapping, Sequence

from pairwatch_agent.kafka.cursor import OLDEST, Cursor
from pairwatch_agent.kafka.metadata import Bounds, OffsetsAtTimes
from pairwatch_agent.logs import log


def identify(cursor: Cursor, topic_id: str, old_ends: Mapping[int, int]) -> None:
    """Note the topic's id. If it is new, count what is known to have gone with the old topic."""
    if cursor.topic_id not in (None, topic_id) and cursor.offsets is not None:
        own = [p for p in old_ends if cursor.covers(p) and cursor.offsets.get(p) != OLDEST]
        unread = sum(max(old_ends[p] - cursor.offsets.get(p, 0), 0) for p in own)
        log.error(
            "monitor %r: topic %s was deleted and made again, and is read from its start; "
            "whatever was unread in the old one is lost%s",
            *(cursor.name, cursor.topic, f" (at least {unread:,} offsets)" if unread else ""),
        )
        cursor.move({}, expired=unread)
    cursor.recreated(topic_id)


def begin(
    cursor: Cursor,
    partitions: Mapping[int, Bounds | None],
    from_latest: bool,
    times: OffsetsAtTimes | None = None,
) -> None:
    """Give a new monitor its start, once Kafka has told where that is. Until then, call again."""
    known = {number: bounds for number, bounds in partitions.items() if bounds}
    if start := cursor.start:
        from_latest = start.latest
    if start and partitions and start.moment(0) is not None:
        if times and (found := times.ask(cursor.topic, start)):
            cursor.move(found)
    elif len(known) == len(partitions) or (known and not from_latest):
        starts = {p: bounds.high if from_latest else bounds.low for p, bounds in known.items()}
        cursor.move(dict.fromkeys(partitions, OLDEST) | starts)


def resume(cursors: Sequence[Cursor], partition: int, bounds: Bounds) -> int:
    """Bring every monitor's offset within the bounds, and return the lowest.

    A partition that a monitor has not met is newer than the monitor, so all of it is due.
    """
    offsets = []
    for cursor in cursors:
        saved = (cursor.offsets or {}).get(partition)
        offset, expired = saved or 0, 0
        where = f"monitor {cursor.name!r}, topic {cursor.topic} partition {partition}"
        if offset == OLDEST:
            offset = bounds.low
        elif offset < bounds.low:
            log.error("%s: offsets %d to %d expired unread", where, offset, bounds.low - 1)
            offset, expired = bounds.low, bounds.low - offset
        elif offset > bounds.high and cursor.topic_id:
            log.error(
                "%s: Kafka has lost offsets %d to %d, which stay counted; going on from the end",
                *(where, bounds.high, offset - 1),
            )
            offset = bounds.high
        elif offset > bounds.high:
            log.error(
                "%s: the saved offset %d is past the end, %d, so the topic is taken to be a new "
                "one and is read from its start",
                *(where, offset, bounds.high),
            )
            offset = bounds.low
        if offset != saved:
            cursor.move({partition: offset}, expired=expired)
        offsets.append(offset)
    return min(offsets)
