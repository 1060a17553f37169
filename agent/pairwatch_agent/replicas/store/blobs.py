"""The blob store, in the state topic."""

from pairwatch import StateError
from pairwatch_agent.errors import UserError, WriteConflict
from pairwatch_agent.replicas.store.frames import ValueId
from pairwatch_agent.replicas.store.state_log import StateLog

_NAMESPACE = ""
"""No monitor has an empty name."""


class KafkaBlobStore:
    """Bytes by key. A save holds only if nobody else has saved since this one's load."""

    def __init__(self, store: StateLog) -> None:
        self._store = store
        self._versions: dict[str, int] = {}
        self._tried: dict[str, set[ValueId]] = {}

    def load(self, key: str) -> bytes | None:
        self._store.sync()
        entry = self._store.namespace(_NAMESPACE).get(key)
        self._versions[key], self._tried[key] = entry.id.version if entry else 0, set()
        try:
            return entry.value() if entry else None
        except StateError as error:
            problem = f"the state topic {self._store.topic} is damaged: {error}"
            raise UserError(f"{problem}. Give the target a new name") from None

    def save(self, key: str, data: bytes) -> None:
        entry, tried = self._store.namespace(_NAMESPACE).get(key), self._tried[key]
        if entry and entry.id in tried:
            self._versions[key] = entry.id.version
            tried.clear()
        write = self._store.propose(_NAMESPACE, key, self._versions[key], data)
        tried.add(write.id)
        if not self._store.won(write):
            if self._store.namespace(_NAMESPACE)[key].id not in tried:
                raise WriteConflict("another replica has stored them")
            self.save(key, data)
