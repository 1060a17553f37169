"""Where a monitor's records went."""

from collections import Counter

from msgspec import field

from pairwatch_agent.stored import Stored


class Counts(Stored, frozen=True, kw_only=True):
    """Records by their fate: in a row (two to a row if joined), or one of the four after it."""

    rows: int = 0
    waiting: int = 0
    unpaired: tuple[int, int] = (0, 0)
    filtered: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    arm_records: tuple[int, int] = (0, 0)
    """Usable records by arm, paired or not."""
    arm_times: tuple[float, float] = (0.0, 0.0)
    """When the last of them was read; 0 for never."""

    def __add__(self, other: "Counts") -> "Counts":
        a, b = self, other
        return Counts(
            rows=a.rows + b.rows,
            waiting=a.waiting + b.waiting,
            unpaired=(a.unpaired[0] + b.unpaired[0], a.unpaired[1] + b.unpaired[1]),
            filtered=a.filtered + b.filtered,
            rejected=dict(Counter(a.rejected) + Counter(b.rejected)),
            arm_records=(a.arm_records[0] + b.arm_records[0], a.arm_records[1] + b.arm_records[1]),
            arm_times=(max(a.arm_times[0], b.arm_times[0]), max(a.arm_times[1], b.arm_times[1])),
        )
