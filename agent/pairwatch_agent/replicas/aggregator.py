"""Verdicts from tallies. A judge keeps nothing: it builds each on the one that won in the log."""

import time
from collections.abc import Iterator

from msgspec.structs import replace

from pairwatch.shards.shard import Shard
from pairwatch_agent.kafka.metadata import Survey
from pairwatch_agent.logs import log
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.replicas import calibrating, manifests
from pairwatch_agent.replicas.monitor_state import CHARTER, Dossier
from pairwatch_agent.replicas.schema import Seat, Share, Tally, Totals, Verdict
from pairwatch_agent.replicas.store.state_log import Proposal
from pairwatch_agent.runtime.snapshot import Rate
from pairwatch_agent.runtime.timeline import Timeline


class Hearing:
    """One look at one monitor."""

    def __init__(self, dossier: Dossier) -> None:
        self._dossier, self._charter, self._now = dossier, dossier.charter, time.time()
        tallies = ((number, dossier.tally(number)) for number in dossier.parts())
        self._tallies: dict[int, Tally] = {
            number: tally for number, tally in tallies if tally and tally.run == self._charter.run
        }
        self._total = sum(self._counts(), Counts())
        self.settled = True
        """Whether the log already said all that there is to say."""

    def judge(self) -> None:
        """Propose whatever is out of date."""
        dossier = self._dossier
        for group, seat in self._charter.seats.items():
            shares = self._shares(group, seat)
            basis, old = self._basis(seat, shares), dossier.verdict(seat)
            if old is None or (old.run, old.basis) != (seat.run, basis):
                self.settled = False
                if not (
                    dossier.busy(dossier.verdict_name(seat)) or dossier.busy(dossier.fit_name(seat))
                ):
                    self._judge(seat, shares, basis)
        totals = Totals(self._charter.run, self._total)
        if dossier.blueprint.definition.grouping and dossier.totals() != totals:
            self.settled = False
            if not dossier.busy(dossier.totals_name()):
                dossier.propose(dossier.totals_name(), totals)

    def retire(self, survey: Survey) -> None:
        """Not while a group's records may lie unread, as after an outage; never a crossed one."""
        dossier, definition = self._dossier, self._dossier.blueprint.definition
        if not definition.grouping or not self.settled or dossier.busy(CHARTER):
            return
        after = definition.grouping.retire_after
        idle = [
            group
            for group, seat in self._charter.seats.items()
            if (verdict := dossier.verdict(seat)) and not verdict.crossed
            if self._now - max(verdict.heard, seat.started) > after
        ]
        if idle and all(self._all_read(topic, survey) for topic in definition.topics):
            dossier.propose(CHARTER, manifests.without(dossier, idle))
            for name in map(definition.name_of, idle):
                log.info("monitor %r is retired, after %g s without a record", name, after)

    def _counts(self) -> Iterator[Counts]:
        for tally in self._tallies.values():
            yield tally.counts
            yield from (share.counts for share in tally.shares.values())

    def _shares(self, group: str, seat: Seat) -> dict[int, Share]:
        shares = ((number, tally.shares.get(group)) for number, tally in self._tallies.items())
        return {number: share for number, share in shares if share and share.term == seat.term}

    def _basis(self, seat: Seat, shares: dict[int, Share]) -> dict[str, int]:
        dossier = self._dossier
        basis = {"fit": dossier.serial(dossier.fit_name(seat))}
        if dossier.blueprint.definition.grouping:
            return basis | {str(number): share.serial for number, share in shares.items()}
        return basis | {str(n): dossier.serial(dossier.tally_name(n)) for n in self._tallies}

    def _judge(self, seat: Seat, shares: dict[int, Share], basis: dict[str, int]) -> Proposal:
        dossier, calibration = self._dossier, self._dossier.calibration(seat)
        shaped = {
            number: (s.shapes, Shard.from_bytes(dossier.blueprint.empty, s.shard, calibration))
            for number, s in shares.items()
        }
        if calibration is None and (proposal := calibrating.propose(dossier, seat, shaped)):
            return proposal
        shapes, shards = calibrating.agreeing(dossier, seat, shaped)
        panel, old = dossier.panel(seat), dossier.verdict(seat)
        before, earlier = panel.monitor.n, dossier.crossings(seat) - panel.monitor.crossings
        panel.merge(shards, calibration)
        monitor, rate, timeline = panel.monitor, Rate(), Timeline()
        heard, accepted = [s.heard for s in shares.values()], [s.accepted for s in shares.values()]
        if old and old.run == seat.run:
            rate, timeline = Rate(*old.rate), Timeline(old.point_times, old.event_times)
        last = max(filter(None, accepted), default=None)
        rate = rate.plus(monitor.n - before, self._now)
        timeline = timeline.stamped(monitor, last or self._now)
        counts = self._total
        if dossier.blueprint.definition.grouping:
            counts = sum((share.counts for share in shares.values()), seat.inherited)
        verdict = Verdict(
            run=seat.run,
            basis=basis,
            panel=panel.to_bytes(),
            crossed=monitor.reading().status == "crossed",
            crossings=earlier + monitor.crossings,
            shapes=shapes,
            counts=replace(counts, rows=monitor.n),
            heard=max(heard, default=0.0),
            accepted=last,
            rate=(rate.value, rate.time),
            point_times=dict(timeline.points),
            event_times=dict(timeline.events),
        )
        return dossier.propose(dossier.verdict_name(seat), verdict)

    def _all_read(self, topic: str, survey: Survey) -> bool:
        read: dict[int, int] = {}
        for tally in self._tallies.values():
            read |= tally.places[topic].offsets or {}
        return topic in survey.topics and all(
            bounds and read.get(partition, 0) >= bounds.high
            for partition, bounds in survey.topics[topic].items()
        )
