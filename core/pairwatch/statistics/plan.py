"""Settings and a statistic together: what goes with what, and which defaults follow."""

from dataclasses import dataclass

from pairwatch.errors import InputError, SettingError
from pairwatch.settings import Settings
from pairwatch.statistics.statistic import Statistic


@dataclass(frozen=True)
class Plan:
    """All that is known of a monitor before its first row. Refuses settings that conflict."""

    settings: Settings
    statistic: Statistic
    has_reference: bool

    def __post_init__(self) -> None:
        settings, statistic, name = self.settings, self.statistic, self.settings.statistic
        if settings.regime == "degenerate" and not (statistic.degenerate or statistic.custom):
            raise SettingError("regime", f"cannot be 'degenerate' for {name}, which is not")
        if settings.regime == "nondegenerate" and statistic.degenerate and not statistic.kernel:
            raise SettingError("regime", f"cannot be 'nondegenerate' for {name}")
        if settings.bandwidth != "auto" and not statistic.degenerate:
            raise SettingError("bandwidth", f"serves mmd, energy and independence, not {name}")
        if self.has_reference and not (
            self.two_sample or not (statistic.degenerate or self.degenerate)
        ):
            raise SettingError("reference", f"cannot be used with {name} in this regime")
        if settings.boundary == "martingale":
            if not self.two_sample or self.has_reference:
                problem = "'martingale' tests pairs with mmd or energy, without a reference"
                raise SettingError("boundary", problem)
            if settings.limits or settings.null:
                raise SettingError("boundary", "'martingale' tests a null of 0 and takes no limits")
        if (settings.q is None) == statistic.takes_q:
            needed = "is required for quantile: 0.5 for the median, 0.99 for p99"
            raise SettingError("q", needed if statistic.takes_q else f"serves quantile, not {name}")
        if settings.relative and not statistic.relative:
            raise SettingError("relative", f"serves mean and quantile, not {name}")
        if statistic.arms != "subtracted":
            self._check_targets(statistic.bounds)

    @property
    def degenerate(self) -> bool:
        """Whether the statistic is summed through features and judged by their spectrum."""
        regime = self.settings.regime
        return regime == "degenerate" or (regime == "auto" and self.statistic.degenerate)

    @property
    def two_sample(self) -> bool:
        """Whether this is a distance between two laws, through features."""
        return self.degenerate and self.statistic.arms == "compared"

    def null(self, two_arms: bool) -> float | None:
        """The null in force. Limits say what is tolerable, so with them none is implied."""
        compares = two_arms or self.has_reference or self.degenerate
        implied = self.statistic.null if compares and self.settings.limits is None else None
        return implied if self.settings.null is None else self.settings.null

    def bounds(self, two_arms: bool) -> tuple[float, float]:
        """The values that the statistic, or a difference of two, can take."""
        low, high = self.statistic.bounds
        if self.statistic.arms != "subtracted" or not (two_arms or self.has_reference):
            return low, high
        return low - high, high - low

    def check_shape(self, x: int | None, y: int | None, two_arms: bool) -> None:
        """Refuse arms of these widths, where `None` is a width not known yet."""
        statistic, name = self.statistic, self.settings.statistic
        if self.has_reference and two_arms:
            raise InputError("a monitor with a reference takes x alone")
        if statistic.arms != "subtracted" and not (two_arms or self.has_reference):
            raise InputError(f"{name} needs both x and y")
        if self.settings.split and not two_arms:
            raise InputError("split gives the shares of two arms, so it needs both x and y")
        if self.settings.relative and not (two_arms or self.has_reference):
            raise InputError("relative compares y with x, so it needs both, or a reference")
        if statistic.columns == 1 and (odd := {x, y} - {None, 1}):
            raise InputError(f"{name} takes one column in each arm, got {max(filter(None, odd))}")
        if statistic.columns and {x, y} - {None, statistic.columns}:
            got = y if x in (None, statistic.columns) else x
            raise InputError(
                f"{name} needs {statistic.columns} columns in x, got {got}; "
                "y is for a second arm with the same columns"
            )
        if x and y and x != y and statistic.arms != "joint":
            raise InputError(f"x and y must have as many columns, got {x} and {y}")
        try:
            self._check_targets(self.bounds(two_arms))
        except SettingError as error:
            raise InputError(str(error)) from None

    def check_units(self) -> None:
        """Refuse units, unless the statistic can take its variance over them."""
        if self.has_reference:
            raise InputError("units cannot be used with a reference, whose rows have none")
        name, martingale = self.settings.statistic, self.settings.boundary == "martingale"
        if self.statistic.degenerate and self.statistic.arms == "compared":
            if martingale or not self.degenerate:
                setting = "the martingale" if martingale else "regime 'nondegenerate'"
                raise InputError(f"units cannot be used with {setting}, which takes rows singly")
        elif not self.statistic.unpaired:
            raise InputError(f"units serve mean, quantile, superiority, mmd and energy, not {name}")

    def _check_targets(self, bounds: tuple[float, float]) -> None:
        """Refuse a target that the statistic can never have, since it would cross at once."""
        (low, high), null, limits = bounds, self.settings.null, self.settings.limits
        possible = f"{self.settings.statistic} lies from {low:g} to {high:g}"
        if null is not None and not low <= null <= high:
            raise SettingError("null", f"cannot be {null:g}: {possible}")
        if limits is not None and (limits[1] < low or limits[0] > high):
            raise SettingError("limits", f"cannot be {list(limits)}: {possible}")
