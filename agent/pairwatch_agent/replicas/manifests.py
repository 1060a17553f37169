"""The changes to a monitor's charter: founding, seating and retiring groups, and resets."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from pairwatch import StateError
from pairwatch_agent.kafka import start_offsets
from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.kafka.metadata import Survey
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.pipeline.pipeline import WHOLE
from pairwatch_agent.replicas.monitor_state import CHARTER, Dossier
from pairwatch_agent.replicas.schema import Charter, Seat
from pairwatch_agent.standalone.schema import Place


def amend(dossier: Dossier, change: Callable[[Dossier], Charter | None]) -> Dossier:
    """Apply a change to the latest charter, again if another got in first. Raises StoreError."""
    while (charter := change(dossier := dossier.latest())) is not None:
        if dossier.log.won(dossier.propose(CHARTER, charter)):
            break
    return dossier.latest()


def first(blueprint: Blueprint, era: int = 1, run: int = 1, crossings: int = 0) -> Charter:
    definition = msgspec.json.encode(blueprint.identity)
    charter = Charter(
        definition=definition,
        by_partition=blueprint.definition.by_partition,
        era=era,
        run=run,
        started=time.time(),
        crossings=crossings,
    )
    return charter if blueprint.definition.grouping else seated(charter, [WHOLE])


def with_starts(charter: Charter, topics: Iterable[str], survey: Survey, latest: bool) -> Charter:
    """With a start in each topic that has none, as far as the survey tells."""
    starts = dict(charter.starts)
    for topic in topics:
        if topic not in starts and topic in survey.topics:
            start_offsets.begin(cursor := Cursor("", topic), survey.topics[topic], latest)
            if cursor.offsets is not None:
                starts[topic] = Place(cursor.offsets, survey.ids.get(topic))
    return replace(charter, starts=starts)


def seated(charter: Charter, groups: list[str]) -> Charter:
    numbered = enumerate(groups, charter.seats_ever)
    new = {group: Seat(number=at, run=charter.run, started=time.time()) for at, group in numbered}
    return replace(charter, seats=charter.seats | new, seats_ever=charter.seats_ever + len(new))


def without(dossier: Dossier, groups: list[str]) -> Charter:
    charter = dossier.charter
    crossings = charter.crossings + sum(dossier.crossings(charter.seats[g]) for g in groups)
    seats = {group: seat for group, seat in charter.seats.items() if group not in groups}
    return replace(charter, seats=seats, crossings=crossings)


def after_reset(dossier: Dossier, group: str | None, survey: Survey) -> Charter:
    """One group, or everything, in its next run."""
    charter, now = dossier.charter, time.time()
    seats = {
        name: Seat(number=s.number, run=s.run + 1, started=now) if group in (None, name) else s
        for name, s in charter.seats.items()
    }
    if group is not None:
        return replace(charter, seats=seats)
    seats = {name: s for name, s in seats.items() if name == WHOLE or _used(dossier, name)}
    ends = _ends(dossier, survey)
    return replace(charter, seats=seats, run=charter.run + 1, started=now, ends=ends)


def next_era(dossier: Dossier, survey: Survey) -> Charter:
    """The next run under the dossier's blueprint. Of damaged values it takes what can be read."""
    old, ends = dossier.charter, _ends(dossier, survey)
    crossings, starts = old.crossings, dict(old.starts)
    for seat in old.seats.values():
        with suppress(StateError):
            crossings += dossier.crossings(seat)
    try:
        tallies = [tally for tally in map(dossier.tally, dossier.parts()) if tally]
    except StateError:
        tallies, starts = [], ends
    for tally in tallies:
        for topic, place in tally.places.items():
            known = starts.get(topic)
            if known and known.topic_id in (None, place.topic_id):
                offsets = (known.offsets or {}) | (place.offsets or {})
                starts[topic] = Place(offsets, place.topic_id)
            elif place.topic_id == survey.ids.get(topic):
                starts[topic] = place
    return replace(first(dossier.blueprint, old.era + 1, old.run + 1, crossings), starts=starts)


def _used(dossier: Dossier, group: str) -> bool:
    """Whether the group has rows in this run, or has ever crossed."""
    seat = dossier.charter.seats[group]
    if (verdict := dossier.verdict(seat)) is None:
        return False
    return bool(verdict.crossings or (verdict.run == seat.run and verdict.counts.rows))


def _ends(dossier: Dossier, survey: Survey) -> dict[str, Place]:
    return {
        topic: Place(
            {p: bounds.high for p, bounds in survey.topics[topic].items() if bounds},
            survey.ids.get(topic),
        )
        for topic in dossier.blueprint.definition.topics
        if topic in survey.topics
    }
