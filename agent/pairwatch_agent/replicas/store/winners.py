"""The one rule by which every replica reads the state topic.

Of the whole values under a name, the highest serial wins, and of equals the first in the log.
A writer gives its value the serial after that of the winner it built on, so a write is a
compare-and-set: whoever built on an outdated value has no effect. Only what has lost is deleted.
"""

from collections.abc import Mapping

from pairwatch_agent.replicas.store import frames
from pairwatch_agent.replicas.store.frames import Entry, Label

Scope = Mapping[str, Entry]
"""The winners of one monitor, by name. It is never changed, only replaced."""
Table = Mapping[str, Scope]


class Registers:
    def __init__(self) -> None:
        self.foreign = 0
        """How many records were not ours."""
        self.garbage: set[bytes] = set()
        """The keys of values that have lost, until their tombstones are read."""
        self._scopes: dict[str, dict[str, Entry]] = {}
        self._keys: dict[Label, list[bytes]] = {}
        self._partial: dict[tuple[str, str], dict[Label, dict[int, tuple[bytes, bytes]]]] = {}
        self._changed: set[str] = set()
        self._table: Table = {}

    def table(self) -> Table:
        if self._changed:
            self._table = {**self._table, **{s: dict(self._scopes[s]) for s in self._changed}}
            self._changed.clear()
        return self._table

    def apply(self, key: bytes, value: bytes | None) -> None:
        """Take the next record of the log."""
        if (parsed := frames.parse(key)) is None:
            self.foreign += value is not None
            return
        label, piece, pieces = parsed
        winner = self._scopes.get(label.scope, {}).get(label.name)
        if value is None:
            if winner and winner.label == label:
                self.condemn(label)
                del self._scopes[label.scope][label.name]
                self._changed.add(label.scope)
            self.garbage.discard(key)
        elif winner is None or label.serial > winner.label.serial:
            found = self._partial.setdefault(label[:2], {}).setdefault(label, {})
            found[piece] = key, value
            if len(found) == pieces:
                self._crown(label, winner)
        elif winner.label != label:
            self.garbage.add(key)

    def condemn(self, label: Label) -> None:
        """Count a winner as garbage."""
        self.garbage.update(self._keys.pop(label, ()))

    def _crown(self, label: Label, old: Entry | None) -> None:
        rivals = self._partial.pop(label[:2])
        keys, values = zip(*(pair for _, pair in sorted(rivals.pop(label).items())), strict=True)
        self._scopes.setdefault(label.scope, {})[label.name] = Entry(label, b"".join(values))
        self._keys[label] = list(keys)
        self._changed.add(label.scope)
        if old:
            self.condemn(old.label)
        for rival, found in rivals.items():
            if rival.serial > label.serial:
                self._partial.setdefault(label[:2], {})[rival] = found
            else:
                self.garbage.update(key for key, _ in found.values())
