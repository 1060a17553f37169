"""Where a monitor's records went."""

from collections.abc import Iterable
from itertools import chain, zip_longest

from msgspec import UNSET, UnsetType, field

from pairwatch_agent.stored import Stored


class Counts(Stored, frozen=True, kw_only=True):
    """Records by their fate: in a row (`records_per_row` to each), or one of the four after it."""

    rows: int = 0
    waiting: int = 0
    unpaired: tuple[int, int] = (0, 0)
    filtered: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    arm_records: tuple[int, int] = (0, 0)
    """Usable records by arm, paired or not."""
    arm_times: tuple[float, float] = (0.0, 0.0)
    """The time of the latest of them; 0 for never."""
    tallies: tuple[tuple[int, ...], ...] | UnsetType = UNSET
    """As `RunningTally.stretches` gives them."""
    repeats: tuple[float, ...] | UnsetType = UNSET
    """As `KeySample.repeats` gives them."""
    distinct: tuple[str, ...] | UnsetType = UNSET
    """The paths that are refused because their text is nearly all distinct."""

    def __add__(self, other: "Counts") -> "Counts":
        return total((self, other))


def total(parts: Iterable[Counts]) -> Counts:
    """The sum, in one pass."""
    parts = [Counts(), *parts]
    rejected: dict[str, int] = {}
    for reason, records in chain.from_iterable(part.rejected.items() for part in parts):
        if records:
            rejected[reason] = rejected.get(reason, 0) + records
    pairs = ((*p.unpaired, *p.arm_records, p.rows, p.waiting, p.filtered) for p in parts)
    unpaired_x, unpaired_y, x, y, rows, waiting, filtered = map(sum, zip(*pairs, strict=True))
    x_time, y_time = map(max, zip(*(part.arm_times for part in parts), strict=True))
    stretches = zip_longest(*(part.tallies for part in parts if part.tallies), fillvalue=())
    return Counts(
        rows=rows,
        waiting=waiting,
        unpaired=(unpaired_x, unpaired_y),
        filtered=filtered,
        rejected=rejected,
        arm_records=(x, y),
        arm_times=(x_time, y_time),
        tallies=tuple(tuple(map(sum, zip_longest(*each, fillvalue=0))) for each in stretches)
        or UNSET,
        repeats=tuple(map(sum, zip(*(p.repeats for p in parts if p.repeats), strict=True)))
        or UNSET,
        distinct=tuple(dict.fromkeys(chain.from_iterable(part.distinct or () for part in parts)))
        or UNSET,
    )
