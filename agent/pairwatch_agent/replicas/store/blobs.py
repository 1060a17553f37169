"""The notifier's shelf, in the state topic."""

from pairwatch import StateError
from pairwatch_agent.errors import UserError
from pairwatch_agent.replicas.store.frames import Label
from pairwatch_agent.replicas.store.state_log import StateLog
from pairwatch_agent.standalone.schema import Overtaken

_SCOPE = ""
"""No monitor has an empty name."""


class KafkaShelf:
    """A save holds only if nobody else has saved since the load, so no news is told twice."""

    def __init__(self, log: StateLog) -> None:
        self._log = log
        self._serials: dict[str, int] = {}
        self._tried: dict[str, set[Label]] = {}

    def load(self, key: str) -> bytes | None:
        self._log.sync()
        entry = self._log.scope(_SCOPE).get(key)
        self._serials[key], self._tried[key] = entry.label.serial if entry else 0, set()
        try:
            return entry.value() if entry else None
        except StateError as error:
            raise UserError(
                f"the state topic {self._log.topic} is damaged: {error}. Give the target a new name"
            ) from None

    def save(self, key: str, data: bytes) -> None:
        entry, tried = self._log.scope(_SCOPE).get(key), self._tried[key]
        if entry and entry.label in tried:
            self._serials[key] = entry.label.serial
            tried.clear()
        proposal = self._log.propose(_SCOPE, key, self._serials[key], data)
        tried.add(proposal.label)
        if not self._log.won(proposal):
            if self._log.scope(_SCOPE)[key].label not in tried:
                raise Overtaken("another replica has stored them")
            self.save(key, data)
