"""The one rule by which every replica reads the state topic.

Of the whole values under a name, the highest version wins, and of equals the first in the log.
A writer gives its value the version after that of the winner it built on, so a write is a
compare-and-set: whoever built on an outdated value has no effect. Only what has lost is deleted.
"""

from collections.abc import Mapping

from pairwatch_agent.replicas.store import frames
from pairwatch_agent.replicas.store.frames import Entry, ValueId

Namespace = Mapping[str, Entry]
"""The winners of one monitor, by name. It is never changed, only replaced."""
Entries = Mapping[str, Namespace]


class Winners:
    """The winning value of each name, from the records of the log in order."""

    def __init__(self) -> None:
        self.unknown = 0
        """How many records were not ours."""
        self.garbage: set[bytes] = set()
        """The keys of values that have lost, until their tombstones are read."""
        self._namespaces: dict[str, dict[str, Entry]] = {}
        self._keys: dict[ValueId, list[bytes]] = {}
        self._partial: dict[tuple[str, str], dict[ValueId, dict[int, tuple[bytes, bytes]]]] = {}
        self._changed: set[str] = set()
        self._entries: Entries = {}

    def entries(self) -> Entries:
        if self._changed:
            changed = {name: dict(self._namespaces[name]) for name in self._changed}
            self._entries = {**self._entries, **changed}
            self._changed.clear()
        return self._entries

    def apply(self, key: bytes, value: bytes | None) -> None:
        """Take the next record of the log."""
        if (parsed := frames.parse(key)) is None:
            self.unknown += value is not None
            return
        new, piece, pieces = parsed
        winner = self._namespaces.get(new.namespace, {}).get(new.name)
        if value is None:
            if winner and winner.id == new:
                self.mark_garbage(new)
                del self._namespaces[new.namespace][new.name]
                self._changed.add(new.namespace)
            self.garbage.discard(key)
        elif winner is None or new.version > winner.id.version:
            found = self._partial.setdefault(new[:2], {}).setdefault(new, {})
            found[piece] = key, value
            if len(found) == pieces:
                self._accept(new, winner)
        elif winner.id != new:
            self.garbage.add(key)

    def mark_garbage(self, winner: ValueId) -> None:
        """Count a winner as garbage."""
        self.garbage.update(self._keys.pop(winner, ()))

    def _accept(self, new: ValueId, old: Entry | None) -> None:
        rivals = self._partial.pop(new[:2])
        keys, values = zip(*(pair for _, pair in sorted(rivals.pop(new).items())), strict=True)
        self._namespaces.setdefault(new.namespace, {})[new.name] = Entry(new, b"".join(values))
        self._keys[new] = list(keys)
        self._changed.add(new.namespace)
        if old:
            self.mark_garbage(old.id)
        for rival, found in rivals.items():
            if rival.version > new.version:
                self._partial.setdefault(new[:2], {})[rival] = found
            else:
                self.garbage.update(key for key, _ in found.values())
