"""Shards that no longer change, stored once under names of their own and not in every checkpoint.

Such a name holds the last version of the checkpoint that may begin to refer to it. A checkpoint
builds on the one before, so once that version is reached, a value without a reference is dead.
"""

import secrets
from collections.abc import Mapping

from pairwatch_agent.replicas.monitor_state import MonitorState
from pairwatch_agent.replicas.schema import ShardCheckpoint

IDLE_CHECKPOINTS = 5
_MOST_AT_ONCE = 200


class IdleShards:
    """The idle shards of one task."""

    def __init__(self, number: int, stored: Mapping[str, str]) -> None:
        self._number, self._stored = number, dict(stored)
        self._offered: dict[str, str] = {}

    def changed(self, group: str) -> None:
        self._stored.pop(group, None)
        self._offered.pop(group, None)

    def names(
        self, state: MonitorState, shards: Mapping[str, ShardCheckpoint], version: int
    ) -> dict[str, str]:
        """The values that this version of the checkpoint refers to. Offers more for the next."""
        arrived = state.store.namespace(state.name)
        for group, name in self._offered.items():
            if name in arrived and version <= state.idle_deadline(name):
                self._stored[group] = name
        self._offered = {}
        for group in shards.keys() - self._stored.keys():
            idle = shards[group].version <= version - IDLE_CHECKPOINTS
            if idle and len(self._offered) < _MOST_AT_ONCE:
                name = state.idle_name(self._number, version + 1, secrets.token_hex(6))
                state.propose(name, shards[group])
                self._offered[group] = name
        return dict(self._stored)
