"""What a replica does for all the others: founding monitors, judging them, and tidying the log."""

import time
from collections.abc import Collection, Mapping

from pairwatch import StateError
from pairwatch_agent.kafka.metadata import Place, Survey
from pairwatch_agent.logs import Throttle, log
from pairwatch_agent.replicas import manifests
from pairwatch_agent.replicas.aggregator import Hearing
from pairwatch_agent.replicas.assignment import leads
from pairwatch_agent.replicas.monitor_state import CHARTER, Dossier
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.replicas.view_cache import naming

_SWEEP_SECONDS = 1.0
_LONGEST_SITTING = 0.25


class Duties:
    """Each is safe if two replicas do it at once. Partitions only keep them from wasting effort."""

    def __init__(self, state: StateLog, from_latest: bool, gather: float = 0.0) -> None:
        """A judge waits `gather` seconds for more tallies, since each verdict is a large write."""
        self._log, self._from_latest, self._gather = state, from_latest, gather
        self._docket: dict[str, float] = {}
        """When each monitor is due to be heard, earliest first."""
        self._settled: dict[str, Dossier] = {}
        self._swept: dict[str, Dossier] = {}
        self._sweep_due = 0.0
        self._throttle = Throttle(burst=1, seconds=60)

    def do(self, dossiers: Mapping[str, Dossier], owned: Collection[Place], survey: Survey) -> None:
        now = time.monotonic()
        tidying = now >= self._sweep_due
        for name, dossier in dossiers.items():
            definition = dossier.blueprint.definition
            if dossier.changes:
                self._throttle.warn(
                    name,
                    f"monitor {name!r} was reset under another definition, and waits until this "
                    "replica has it too",
                )
            elif not dossier.placed:
                self._found(dossier, survey)
            elif leads(definition, owned) and (
                self._settled.get(name) is not dossier or (tidying and definition.grouping)
            ):
                self._docket.setdefault(name, now + self._gather)
        adjourn = time.monotonic() + _LONGEST_SITTING
        for name, due in list(self._docket.items()):
            if due > now or time.monotonic() > adjourn:
                break
            del self._docket[name]
            if name in dossiers and (dossier := dossiers[name]).placed:
                with naming(name):
                    self._hear(dossier, survey)
        if tidying:
            self._sweep_due = now + _SWEEP_SECONDS
            if (self._log.topic, 0) in owned:
                new = [d for n, d in dossiers.items() if d.exists and self._swept.get(n) is not d]
                self._log.sweep([label for dossier in new for label in dossier.dead()])
                self._swept = dict(dossiers)

    def _found(self, dossier: Dossier, survey: Survey) -> None:
        if dossier.busy(CHARTER):
            return
        old = dossier.charter if dossier.exists else manifests.first(dossier.blueprint)
        topics = dossier.blueprint.definition.topics
        new = manifests.with_starts(old, topics, survey, self._from_latest)
        if new != old or not dossier.exists:
            dossier.propose(CHARTER, new)

    def _hear(self, dossier: Dossier, survey: Survey) -> None:
        """A fault in one monitor must not stop the others."""
        try:
            hearing = Hearing(dossier)
            hearing.judge()
            hearing.retire(survey)
        except (MemoryError, StateError):
            raise
        except Exception:
            if (suffix := self._throttle.admit(dossier.name, time.monotonic())) is not None:
                log.exception("monitor %r could not be judged%s", dossier.name, suffix)
        else:
            if not hearing.settled:
                return
        self._settled[dossier.name] = dossier
