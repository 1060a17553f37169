"""State from an SQLite file into the state topic."""

from collections.abc import Iterator
from pathlib import Path
from typing import cast

import msgspec

from pairwatch import Monitor
from pairwatch.shards.merger import ShardMerger
from pairwatch.shards.shard import Shard
from pairwatch_agent.config import Config
from pairwatch_agent.errors import UserError
from pairwatch_agent.notify.outbox import shelf_key
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.pipeline.group import Lane
from pairwatch_agent.pipeline.pipeline import WHOLE
from pairwatch_agent.replicas.monitor_state import CHARTER, Dossier
from pairwatch_agent.replicas.offline import restored_log
from pairwatch_agent.replicas.schema import Charter, Fit, Seat, Tally, Totals, Verdict
from pairwatch_agent.replicas.store.blobs import KafkaShelf
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.task import rows_alone, share_of
from pairwatch_agent.runtime.snapshot import View
from pairwatch_agent.standalone.restoring import restore
from pairwatch_agent.standalone.schema import Chapter, Checkpoint, Ledger, Place, slot_name
from pairwatch_agent.standalone.sqlite import open_store
from pairwatch_agent.standalone.task import Tracker

_ERA = 0
"""Replicas begin at 1, so they never take up what an interrupted migration has left."""


def migrate(config: Config, path: Path) -> Iterator[str]:
    """Move each monitor whole or not at all, and tell what became of it."""
    if not path.is_file() or not path.stat().st_size:
        raise UserError(f"{path} is not a state file: it is missing or empty")
    blueprints = [Blueprint(definition) for definition in config.monitors]
    with open_store(path) as store:
        saved = store.load()
        trackers = restore(blueprints, saved)
        with restored_log(config) as state:
            shelf, refused = KafkaShelf(state), []
            if not any(state.scope(name) for name in trackers):
                for key in map(shelf_key, config.notify):
                    if (data := store.shelf.load(key)) and shelf.load(key) is None:
                        shelf.save(key, data)
            for name, tracker in trackers.items():
                dossier = Dossier(tracker.blueprint, state)
                if name not in saved:
                    yield f"{name}: not in the file, so it will begin afresh"
                elif not dossier.exists and (outcome := _move(tracker, saved, state)):
                    yield f"{name}: {outcome}"
                elif (dossier := dossier.latest()).exists and dossier.charter.era == _ERA:
                    yield f"{name}: moved before, and left as it is"
                else:
                    refused.append(repr(name))
    for name in sorted({name.partition("/")[0] for name in saved} - trackers.keys()):
        yield f"{name}: not in the config, so it was not moved"
    if refused:
        raise UserError(
            f"topic {config.state} already has other state for {', '.join(refused)}, which "
            "was left as it is. To use the file's, migrate to a new state_topic"
        )


def _move(tracker: Tracker, saved: dict[str, Checkpoint], state: StateLog) -> str | None:
    """The charter goes last, since nothing counts without it. None if another writer came first."""
    blueprint, name, views = tracker.blueprint, tracker.name, tracker.views()
    definition, ledger = blueprint.definition, saved[name].ledger
    rows = {group: slot_name(name, slot) for group, slot in ledger.slots.items()}
    rows = rows if definition.grouping else {WHOLE: name}
    own = {group: views[definition.name_of(group)] for group in rows}
    charter = _charter(blueprint, ledger, own)
    dossier = Dossier(blueprint, state, charter)
    if CHARTER in dossier.scope:
        return None
    records: dict[str, msgspec.Struct] = {}
    shares, counts, dropped = {}, ledger.counts, 0
    for group, seat in charter.seats.items():
        lane = _lane(blueprint, cast(Chapter, saved[rows[group]].ledger.chapter))
        if lane.joiner and definition.by_partition:
            # A waiting record does not tell which partition it came from.
            dropped += sum(lane.joiner.waiting)
            lane.abandon()
        shares[group], counts = share_of(lane, seat, 1), counts + seat.inherited
        panel, shapes = ShardMerger(own[group].monitor), lane.feed.shapes
        if panel.monitor.n:
            records[dossier.fit_name(seat)] = Fit(shapes, panel.calibrate({}))
        records[dossier.verdict_name(seat)] = _verdict(own[group], panel, lane)
    places = {
        topic: Place(
            {
                p: at
                for p, at in (place.offsets or {}).items()
                if not (p and definition.by_partition)
            },
            place.topic_id,
        )
        for topic, place in charter.starts.items()
    }
    if len(places) == len(definition.topics):
        records[dossier.tally_name(0)] = Tally(
            run=ledger.run, places=places, counts=counts, clock=ledger.clock, shares=shares
        )
    if definition.grouping:
        records[dossier.totals_name()] = Totals(ledger.run, views[name].counts)
    proposals = [dossier.propose(key, record) for key, record in records.items()]
    if not all(map(state.won, proposals)) or not state.won(dossier.propose(CHARTER, charter)):
        return None
    note = f"; {dropped:,} records that waited for a partner count as unpaired" * bool(dropped)
    return f"moved at n = {views[name].reading.n:,}, {views[name].reading.status}{note}"


def _charter(blueprint: Blueprint, ledger: Ledger, views: dict[str, View]) -> Charter:
    seats = {
        group: Seat(
            number=number,
            run=view.run,
            started=view.started,
            inherited=rows_alone(blueprint.definition, view.reading.n),
        )
        for number, (group, view) in enumerate(views.items())
    }
    return Charter(
        definition=msgspec.json.encode(blueprint.identity),
        by_partition=blueprint.definition.by_partition,
        era=_ERA,
        run=ledger.run,
        started=ledger.started,
        crossings=ledger.crossings - sum(view.crossings for view in views.values()),
        starts={t: place for t, place in ledger.places.items() if place.offsets is not None},
        seats=seats,
        seats_ever=len(seats),
    )


def _lane(blueprint: Blueprint, chapter: Chapter) -> Lane:
    """With the chapter's counts and waiting records, and no rows."""
    feed = blueprint.new_feed(cast(Monitor, Shard(blueprint.empty)))
    lane = Lane("", feed, blueprint.definition.pairing)
    lane.restore(chapter.lane)
    return lane


def _verdict(view: View, panel: ShardMerger, lane: Lane) -> Verdict:
    return Verdict(
        run=view.run,
        basis={},
        panel=panel.to_bytes(),
        crossed=view.reading.status == "crossed",
        crossings=view.crossings,
        shapes=lane.feed.shapes,
        counts=view.counts,
        heard=lane.heard,
        accepted=lane.accepted,
        point_times=dict(view.timeline.points),
        event_times=dict(view.timeline.events),
    )
