"""One monitor on one partition, or on all of them where its arms may lie apart."""

import time
from typing import cast

import msgspec

from pairwatch import InputError, Monitor
from pairwatch.engine.calibration import CALIBRATION_ROWS
from pairwatch.shards.shard import Shard
from pairwatch_agent.config import Definition
from pairwatch_agent.kafka.cursor import Cursor
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.pipeline.group import Lane
from pairwatch_agent.pipeline.pipeline import Pipeline
from pairwatch_agent.records.values import REFUSED
from pairwatch_agent.replicas import calibrating, manifests
from pairwatch_agent.replicas.monitor_state import Dossier
from pairwatch_agent.replicas.schema import Charter, Seat, Share, Tally
from pairwatch_agent.replicas.store.state_log import Proposal
from pairwatch_agent.runtime.task import News, Worker
from pairwatch_agent.standalone.schema import Place, StoreError

_MOST_ROWS_AHEAD = 20_000
"""Past the warm-up, a shard takes no more than this before its calibration is in the log."""


def rows_alone(definition: Definition, rows: int) -> Counts:
    """What a lane's counts take from its monitor."""
    return Counts(rows=rows, arm_records=(0, 0) if definition.pairing else (rows, rows))


class Part(Worker):
    """After a StoreError, or False from `follow`, drop it and make another from the log."""

    def __init__(self, dossier: Dossier, number: int) -> None:
        self.dossier, self.number = dossier, number
        self._era, self._key = dossier.charter.era, dossier.tally_name(number)
        self._serial = dossier.serial(self._key)
        self._proposal: Proposal | None = None
        self._changed_at: float | None = None
        self._proposed_at: float | None = None
        tally = dossier.tally(number)
        self.stored = tally.places if tally else {}
        """The offsets that the log holds."""
        if tally and tally.run == dossier.charter.run:
            self._open(tally.places)
            self._restore(tally)
        else:
            self._begin(self.stored or dossier.charter.starts)
        self._follow_seats()

    @property
    def unsaved_since(self) -> float | None:
        """On the monotonic clock; None if the log holds all that was read."""
        return self._proposed_at or self._changed_at

    @property
    def saving(self) -> bool:
        return self.dossier.log.is_open(self._proposal)

    @property
    def failed(self) -> bool:
        """Whether the last save was given up."""
        return bool(self._proposal and self._proposal.given_up)

    def follow(self, dossier: Dossier) -> bool:
        """Take in what the log now says. False if another replica's tally has won."""
        self.dossier, charter = dossier, dossier.charter
        if charter.era != self._era:
            return False
        if dossier.serial(self._key) != self._serial:
            if not self._proposal or self._proposal.label != dossier.scope[self._key].label:
                return False
            self._serial, self.stored = self._serial + 1, self._proposed
            self._proposal = self._proposed_at = None
        if charter.run != self._run:
            self._begin(self._places())
        self._follow_seats()
        return True

    def save(self) -> None:
        """Propose a tally. There is only one at a time, since each builds on the one before."""
        log = self.dossier.log
        if not self.unsaved_since or self.saving or (self._proposal and log.winner(self._proposal)):
            return
        tally = self.tally()
        self._proposed, self._proposed_at = tally.places, self.unsaved_since
        self._changed_at = None
        value = msgspec.msgpack.encode(tally)
        self._proposal = log.propose(self.name, self._key, self._serial, value)

    def tally(self) -> Tally:
        for group in self._pipeline.lanes.keys() - self._shares.keys():
            lane = self._pipeline.lanes[group]
            self._shares[group] = share_of(lane, self._seats[group], self._serial + 1)
        return Tally(
            run=self._run,
            places=self._places(),
            counts=self._pipeline.counts,
            clock=self._clock.marks,
            shares=self._shares,
        )

    def _open(self, places: dict[str, Place]) -> None:
        blueprint, charter = self.dossier.blueprint, self.dossier.charter
        definition = blueprint.definition
        only = self.number if definition.by_partition else None
        pipeline = Pipeline(definition, self._new_feed, self._seat)
        super().__init__(blueprint, pipeline, only)
        for topic, cursor in self.cursors.items():
            offsets, cursor.topic_id = places[topic].offsets or {}, places[topic].topic_id
            cursor.offsets = {p: offset for p, offset in offsets.items() if cursor.covers(p)}
        self._run = charter.run
        self._seats = {group: charter.seats[group] for group in pipeline.lanes}
        self._shares: dict[str, Share] = {}
        pipeline.touched.clear()

    def _begin(self, places: dict[str, Place]) -> None:
        self._open(places)
        for topic, cursor in self.cursors.items():
            _rewind(cursor, self.dossier.charter.ends.get(topic))
        self._changed("")

    def _restore(self, tally: Tally) -> None:
        dossier, pipeline = self.dossier, self._pipeline
        pipeline.counts = tally.counts
        self._clock.marks = {topic: dict(marks) for topic, marks in tally.clock.items()}
        for group, share in tally.shares.items():
            lane, seat = pipeline.open(group), dossier.charter.seats.get(group)
            lane.restore(msgspec.json.decode(share.lane))
            if seat and seat.term == share.term:
                empty, calibration = dossier.blueprint.empty, dossier.calibration(seat)
                lane.feed.monitor = cast(Monitor, Shard.from_bytes(empty, share.shard, calibration))
                self._seats[group], self._shares[group] = seat, share
            else:
                pipeline.counts += rows_alone(pipeline.definition, share.counts.rows)
                self._close(group)
        pipeline.touched.clear()

    def _new_feed(self) -> Feed:
        blueprint = self.dossier.blueprint
        return blueprint.new_feed(cast(Monitor, Shard(blueprint.empty)))

    def _places(self) -> dict[str, Place]:
        return {topic: Place(c.offsets, c.topic_id) for topic, c in self.cursors.items()}

    def _seat(self, groups: list[str]) -> None:
        """Open the groups that have a seat or can get one. The cap is on all replicas together."""
        grouping = self.blueprint.definition.grouping
        assert grouping is not None

        def with_seats(dossier: Dossier) -> Charter | None:
            charter = dossier.charter
            if charter.era != self._era:
                raise StoreError("the monitor was reset under another definition")
            new = [group for group in groups if group not in charter.seats]
            new = new[: max(grouping.max_groups - len(charter.seats), 0)]
            return manifests.seated(charter, new) if new else None

        dossier = manifests.amend(self.dossier, with_seats)
        seats = dossier.charter.seats if dossier.charter.era == self._era else {}
        for group in filter(seats.__contains__, groups):
            self._seats[group] = seats[group]
            self._fit(dossier, group, self._pipeline.open(group))

    def _follow_seats(self) -> None:
        for group, lane in list(self._pipeline.lanes.items()):
            seat = self.dossier.charter.seats.get(group)
            if seat is None or seat.term != self._seats[group].term:
                self._close(group)
            else:
                self._fit(self.dossier, group, lane)

    def _fit(self, dossier: Dossier, group: str, lane: Lane) -> None:
        seat, feed = self._seats[group], lane.feed
        if (feed.fixed and _shard(lane).calibrated) or (fit := dossier.fit(seat)) is None:
            return
        rows = feed.monitor.n
        feed.fix(fit.shapes)
        if calibration := dossier.calibration(seat):
            try:
                _shard(lane).adopt(calibration)
            except InputError as error:
                self._refuse(lane, error)
                _shard(lane).adopt(calibration)
        if feed.monitor.n != rows:
            self._changed(group)

    def _refuse(self, lane: Lane, error: InputError) -> None:
        self._throttle.warn(REFUSED, f"monitor {lane.name!r} skipped its first rows: {error}")
        lane.feed.discard(REFUSED)

    def _news(self, now: float) -> News:
        for group in self._pipeline.touched:
            self._changed(group)
            if not _shard(self._pipeline.lanes[group]).calibrated:
                self._calibrate(group)
        self._pipeline.touched.clear()
        return []

    def _calibrate(self, group: str) -> None:
        """A part with rows enough does not wait for the judge, as it must keep them all."""
        lane, seat, dossier = self._pipeline.lanes[group], self._seats[group], self.dossier.latest()
        shard, name = _shard(lane), dossier.fit_name(seat)
        ahead = shard.n - min(shard.settings.start, CALIBRATION_ROWS)
        if (
            ahead < 0
            or dossier.charter.era != self._era
            or dossier.charter.seats.get(group) != seat
        ):
            return
        if not dossier.calibration(seat) and not dossier.busy(name):
            try:
                calibrating.propose(dossier, seat, {self.number: (lane.feed.shapes, shard)})
            except InputError as error:
                self._refuse(lane, error)
                return
        if ahead > _MOST_ROWS_AHEAD:
            dossier.log.wait(lambda: not dossier.log.busy(self.name, name))
            if not dossier.latest().calibration(seat):
                raise StoreError("its calibration has not reached the state topic")

    def _close(self, group: str) -> None:
        self._pipeline.close(group)
        self._seats.pop(group, None)
        self._changed(group)

    def _changed(self, group: str) -> None:
        self._shares.pop(group, None)
        self._changed_at = self._changed_at or time.monotonic()


def share_of(lane: Lane, seat: Seat, serial: int) -> Share:
    return Share(
        term=seat.term,
        serial=serial,
        shard=lane.feed.monitor.to_bytes(),
        lane=msgspec.json.encode(lane.state()),
        shapes=lane.feed.shapes,
        counts=lane.counts(),
        heard=lane.heard,
        accepted=lane.accepted,
    )


def _shard(lane: Lane) -> Shard:
    return cast(Shard, lane.feed.monitor)


def _rewind(cursor: Cursor, ends: Place | None) -> None:
    """What was written after a reset belongs to the new run, however late the news of it came."""
    if ends and cursor.offsets and ends.topic_id == cursor.topic_id:
        highs = ends.offsets or {}
        cursor.offsets = {p: min(at, highs.get(p, at)) for p, at in cursor.offsets.items()}
