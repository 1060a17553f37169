"""Choosing one calibration for all partitions of a group. The first in the log holds."""

from collections import Counter
from collections.abc import Mapping

from pairwatch.shards.shard import Shard
from pairwatch_agent.replicas.monitor_state import MonitorState
from pairwatch_agent.replicas.schema import GroupEntry, SharedCalibration
from pairwatch_agent.replicas.store.state_log import PendingWrite

TypedShards = Mapping[int, tuple[list[int], Shard]]
"""By task, a shard and the column types of its rows."""


def agreeing(
    state: MonitorState, entry: GroupEntry, typed: TypedShards
) -> tuple[list[int] | None, dict[int, Shard]]:
    """The column types that are fixed, or else those of most rows, and the shards with them."""
    votes: Counter[tuple[int, ...]] = Counter()
    for own, shard in typed.values():
        votes[tuple(own)] += shard.n
    shared = state.shared(entry)
    types = shared.types if shared else next((list(own) for own, _ in votes.most_common(1)), None)
    return types, {number: shard for number, (own, shard) in typed.items() if own == types}


def propose(state: MonitorState, entry: GroupEntry, typed: TypedShards) -> PendingWrite | None:
    """Offer a calibration from these shards, or return None while they have too few rows."""
    types, shards = agreeing(state, entry, typed)
    if types is None or (data := state.merger(entry).calibrate(shards)) is None:
        return None
    return state.propose(state.calibration_name(entry), SharedCalibration(types, data))
