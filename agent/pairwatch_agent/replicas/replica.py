"""A replica's loop: follow the group and the log, read, checkpoint, judge, publish."""

import queue
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress

from pairwatch_agent.config import Config
from pairwatch_agent.errors import UserError
from pairwatch_agent.kafka.metadata import Survey
from pairwatch_agent.kafka.source import Source
from pairwatch_agent.logs import log
from pairwatch_agent.pipeline.factory import Blueprint
from pairwatch_agent.replicas import manifests
from pairwatch_agent.replicas.assignment import Holdings
from pairwatch_agent.replicas.leader import Duties
from pairwatch_agent.replicas.membership import Membership
from pairwatch_agent.replicas.monitor_state import Dossier
from pairwatch_agent.replicas.schema import Charter
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.view_cache import Board
from pairwatch_agent.runtime.snapshot import Snapshot, View
from pairwatch_agent.standalone.agent import PUBLISH_SECONDS, announce, due
from pairwatch_agent.standalone.restoring import changed
from pairwatch_agent.standalone.schema import StoreError

_HAND_OVER_SECONDS = 4.0
_DUTY_SECONDS = 0.1


class Replica:
    """One thread calls `run`. Any may read `snapshot`, and call `request_reset` and `notifies`."""

    def __init__(
        self, blueprints: list[Blueprint], source: Source, state: StateLog, config: Config
    ) -> None:
        self._source, self._log, self._interval = source, state, config.checkpoint_interval
        self._board, self._holdings = Board(blueprints, state), Holdings(source, state)
        self._duties = Duties(state, config.kafka.from_latest, min(self._interval / 10, 1.0))
        self._member = Membership(config.kafka, self._hand_over)
        self._resets: queue.SimpleQueue[tuple[str, int, Future[View]]] = queue.SimpleQueue()
        self._restored = self._notifies = False
        self._loaded = self._checkpoint_due = self._duties_due = self._publish_due = (
            time.monotonic()
        )
        self.reloaded = True
        self.snapshot = self._snapshot()

    def close(self) -> None:
        self._member.close()

    def views(self) -> Mapping[str, View]:
        """As the log has them now, which may be later than `snapshot`."""
        return self._board.views()

    def notifies(self) -> bool:
        """True on the replica that the group has given the state topic's partition."""
        return self._notifies and self._member.surely_owns((self._log.topic, 0))

    def run(self, stopping: Callable[[], bool]) -> bool:
        """Work until `stopping()`. True if the log holds everything that was read."""
        while not stopping():
            self._log.check()
            if self._restored:
                self._work()
            elif self._log.wait(lambda: self._log.restored, 0.1):
                self._join(self._board)
                self._restored = True
                log.info("restored from topic %s", self._log.topic)
            if (began := time.monotonic()) >= self._publish_due:
                self._publish()
                self._publish_due = due(began, PUBLISH_SECONDS)
            while not self._resets.empty():
                self._reset(*self._resets.get())
        return self._holdings.flush()

    def request_reset(self, name: str) -> Future[View]:
        """The future gives the run after the one now shown, once it is in the log."""
        future: Future[View] = Future()
        view = self.views().get(name)
        self._resets.put((name, view.run if view else 0, future))
        return future

    def replace(self, blueprints: list[Blueprint]) -> tuple[list[str], list[str]]:
        """As `Agent.replace`, for this replica alone."""
        if not self._restored or not self._holdings.flush():
            raise StoreError(f"topic {self._log.topic} does not answer")
        old, board = self._board.dossiers(), Board(blueprints, self._log)
        self._join(board)
        new = board.dossiers()
        self._notifies &= all(dossier.exists for dossier in new.values())
        self._board, self._loaded = board, time.monotonic()
        self._publish()
        return [name for name in new if name not in old], [name for name in old if name not in new]

    def _join(self, board: Board) -> None:
        dossiers = board.dossiers().values()
        if problems := [str(changed(d.name, d.changes)) for d in dossiers if d.changes]:
            raise UserError("\n".join(problems))
        topics = {topic for d in dossiers for topic in d.blueprint.definition.topics}
        self._member.subscribe({self._log.topic, *topics})

    def _work(self) -> None:
        owned = self._member.owned
        self._member.poll()
        if self._member.owned - owned:
            # This only saves work: a part that begins from an outdated tally can store nothing.
            with suppress(StoreError):
                self._log.sync(_HAND_OVER_SECONDS / 2)
        dossiers, owned = self._board.dossiers(), self._member.owned
        self._holdings.follow(dossiers, owned)
        self._holdings.consume()
        if (began := time.monotonic()) >= self._checkpoint_due:
            self._member.commit(self._holdings.stored())
            self._holdings.save()
            # On the same tick of the wall clock, so that one verdict covers all replicas' tallies.
            tick = self._interval - (time.time() - (time.monotonic() - began)) % self._interval
            self._checkpoint_due = due(began, tick)
        if (began := time.monotonic()) >= self._duties_due:
            dossiers, survey = self._board.dossiers(), self._source.survey
            # A monitor that begins at the latest offsets needs those of now.
            self._duties.do(dossiers, owned, survey if survey.began > self._loaded else Survey())
            self._notifies = all(dossier.exists for dossier in dossiers.values())
            self._duties_due = due(began, _DUTY_SECONDS, rest=1)

    def _hand_over(self) -> None:
        self._holdings.flush(_HAND_OVER_SECONDS)

    def _publish(self) -> None:
        old, self.snapshot = self.snapshot.views, self._snapshot()
        for name, view in self.snapshot.views.items():
            if (before := old.get(name)) and before is not view:
                known = before.monitor.events() if before.run == view.run else ()
                told = {(event.kind, event.number) for event in known}
                for event in view.monitor.events():
                    if (event.kind, event.number) not in told:
                        announce(name, event)

    def _snapshot(self) -> Snapshot:
        dossiers = self._board.dossiers().values() if self._restored else ()
        return Snapshot(
            views=self.views() if self._restored else {},
            lag=self._source.lag(self._holdings.readers),
            kafka_up=self._restored and self._source.up,
            placed=all(dossier.placed or dossier.changes for dossier in dossiers),
            checkpoint_failures=self._holdings.failures,
            checkpoint_seconds=self._holdings.save_seconds,
            durable_at=self._holdings.durable_at if self._restored else self._loaded,
            taken_at=time.monotonic(),
            reloaded=self.reloaded,
            restoring=not self._restored,
            joining=not self._member.joined,
        )

    def _reset(self, name: str, run: int, future: Future[View]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        monitor, slash, group = name.partition("/")

        def next_run(dossier: Dossier) -> Charter | None:
            now = dossier.charter.seats.get(group) if slash else dossier.charter
            if now is None or not dossier.fits:
                raise StoreError(f"monitor {name!r} is gone, or has another definition by now")
            if now.run != run:
                return None
            return manifests.after_reset(dossier, group if slash else None, survey)

        try:
            if name not in self.views():
                raise StoreError(f"monitor {name!r} is no longer there")
            self._log.sync(_HAND_OVER_SECONDS)
            survey = self._source.fresh_survey()
            manifests.amend(self._board.dossiers()[monitor], next_run)
        except StoreError as error:
            future.set_exception(error)
            return
        log.info("monitor %r was reset", name)
        shown = self.snapshot.views.get(name)
        self._publish()
        future.set_result(self.snapshot.views.get(name) or shown or self.snapshot.views[monitor])
