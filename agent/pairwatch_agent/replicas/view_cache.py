"""The monitors as every replica shows them, from the log alone."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from pairwatch import StateError
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.pipeline.pipeline import WHOLE
from pairwatch_agent.replicas.monitor_state import Dossier
from pairwatch_agent.replicas.schema import Seat
from pairwatch_agent.replicas.store.frames import Entry
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.store.winners import Table
from pairwatch_agent.runtime.snapshot import Rate, View, parent_view
from pairwatch_agent.runtime.timeline import Timeline
from pairwatch_agent.standalone.restoring import unrestorable

_Seen = dict[str, tuple[tuple[Seat, Entry | None, int], View]]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns damaged state into a message that says whose it is, and what to do."""
    try:
        yield
    except StateError as error:
        raise unrestorable(name, error) from None


class Board:
    """For any thread. What it gives is never older than what the log showed before the call."""

    def __init__(self, blueprints: Iterable[Blueprint], log: StateLog) -> None:
        self._blueprints, self._log = list(blueprints), log
        self._lock = threading.Lock()
        self._table: Table | None = None
        self._dossiers: dict[str, Dossier] = {}
        self._seen: dict[str, _Seen] = {}
        self._own: dict[str, dict[str, View]] = {}
        self._views: dict[str, View] = {}

    def dossiers(self) -> Mapping[str, Dossier]:
        """A monitor's dossier stays the same object until something in it changes."""
        self._refresh()
        return self._dossiers

    def views(self) -> Mapping[str, View]:
        self._refresh()
        return self._views

    def _refresh(self) -> None:
        with self._lock:
            if (table := self._log.table) is self._table:
                return
            dossiers = {}
            for blueprint in self._blueprints:
                name = blueprint.definition.name
                with naming(name):
                    old = self._dossiers.get(name)
                    dossiers[name] = new = old.latest() if old else Dossier(blueprint, self._log)
                    if new is not old:
                        self._own[name] = self._views_of(new) if new.exists else {}
            self._views = {n: view for own in self._own.values() for n, view in own.items()}
            self._table, self._dossiers = table, dossiers

    def _views_of(self, dossier: Dossier) -> dict[str, View]:
        blueprint, charter = dossier.blueprint, dossier.charter
        definition, seats = blueprint.definition, charter.seats
        crossings = charter.crossings + sum(map(dossier.crossings, seats.values()))
        if not dossier.fits:
            # It was reset under another definition, so this replica can tell nothing of it.
            seats = {}
        old, seen = self._seen.get(dossier.name, {}), _Seen()
        for group, seat in sorted(seats.items()):
            key = seat, dossier.scope.get(dossier.verdict_name(seat)), charter.era
            kept = old.get(group)
            seen[group] = kept if kept and kept[0] == key else (key, _view(dossier, group, seat))
        self._seen[dossier.name] = seen
        groups = {group: view for group, (_, view) in seen.items()}
        if WHOLE in groups:
            return {dossier.name: replace(groups[WHOLE], crossings=crossings)}
        totals = dossier.totals() if dossier.fits else None
        counts = totals.counts if totals and totals.run == charter.run else Counts()
        run = charter.run, charter.started, crossings
        whole = parent_view(definition, blueprint.new_feed(), groups, counts, *run)
        if not definition.grouping:
            whole = replace(whole, groups=None)
        return {view.definition.name: view for view in (whole, *groups.values())}


def _view(dossier: Dossier, group: str, seat: Seat) -> View:
    definition, feed = dossier.blueprint.definition, dossier.blueprint.new_feed()
    monitor, verdict = dossier.panel(seat).monitor, dossier.verdict(seat)
    if verdict and verdict.run != seat.run:
        verdict = None
    if verdict and verdict.shapes:
        feed.fix(verdict.shapes)
    counts = verdict.counts if verdict else Counts()
    return View(
        definition=replace(definition, name=definition.name_of(group)),
        monitor=monitor,
        reading=monitor.reading(),
        timeline=Timeline(verdict.point_times, verdict.event_times) if verdict else Timeline(),
        columns=tuple(feed.columns),
        rejected=counts.rejected,
        crossings=dossier.crossings(seat),
        run=seat.run,
        started=seat.started,
        last_observation=verdict.accepted if verdict else None,
        rate=Rate(*verdict.rate) if verdict else Rate(),
        counts=counts,
        categories=tuple(feed.categories),
    )
