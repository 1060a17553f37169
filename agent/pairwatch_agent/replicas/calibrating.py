"""Proposing what the shards of a seat have in common. The first proposal in the log holds."""

from collections import Counter
from collections.abc import Mapping

from pairwatch.shards.shard import Shard
from pairwatch_agent.replicas.monitor_state import Dossier
from pairwatch_agent.replicas.schema import Fit, Seat
from pairwatch_agent.replicas.store.state_log import Proposal

Shaped = Mapping[int, tuple[list[int], Shard]]
"""By part, a shard and the layout of its records."""


def agreeing(
    dossier: Dossier, seat: Seat, shaped: Shaped
) -> tuple[list[int] | None, dict[int, Shard]]:
    """The layout that is fixed, or else that of most rows, and the shards that have it."""
    votes: Counter[tuple[int, ...]] = Counter()
    for own, shard in shaped.values():
        votes[tuple(own)] += shard.n
    fit = dossier.fit(seat)
    shapes = fit.shapes if fit else next((list(own) for own, _ in votes.most_common(1)), None)
    return shapes, {number: shard for number, (own, shard) in shaped.items() if own == shapes}


def propose(dossier: Dossier, seat: Seat, shaped: Shaped) -> Proposal | None:
    """None while there are too few rows."""
    shapes, shards = agreeing(dossier, seat, shaped)
    if shapes is None or (data := dossier.panel(seat).calibrate(shards)) is None:
        return None
    return dossier.propose(dossier.fit_name(seat), Fit(shapes, data))
