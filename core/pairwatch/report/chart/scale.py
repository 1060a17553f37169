"""Axes and their ticks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

Ticks = dict[float, str]


@dataclass(frozen=True)
class Scale:
    """An axis. With a `knee` it is logarithmic beyond that size, and linear through 0."""

    low: float
    high: float
    knee: float | None = None

    def place(self, value: float) -> float:
        low, high, at = map(self._bent, (self.low, self.high, value))
        return min(max((at - low) / (high - low), -1e3), 1e3)

    def value(self, place: float) -> float:
        at = self._bent(self.low) * (1 - place) + self._bent(self.high) * place
        return self.knee * math.sinh(at) if self.knee else at

    def ticks(self, gap: float = 0.14, label: Callable[[float], str] | None = None) -> Ticks:
        """Round values, at least about `gap` apart."""
        values = self._decades(gap)
        if len(values) < 3:
            least = gap * (self.high - self.low)
            unit = 10.0 ** math.floor(math.log10(least))
            step = next(unit * m for m in (1, 2, 5, 10, 20) if unit * m >= least)
            steps = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step) + 1)
            values = [step * k for k in steps]
        return {self.place(value): (label or tick)(value) for value in values}

    def _decades(self, gap: float) -> list[float]:
        if not self.knee:
            return []
        first = math.floor(math.log10(self.knee))
        last = math.ceil(math.log10(max(-self.low, self.high)))
        for stride, heads in ((1, (1, 2, 5)), (1, (1, 3)), *((k, (1,)) for k in (1, 2, 3, 6, 30))):
            sizes = [h * 10.0**k for k in range(first, last + 1) if k % stride == 0 for h in heads]
            sizes = [v for v in sizes if self.place(v) - self.place(0) >= gap]
            values = [v for v in (*(-v for v in sizes[::-1]), 0, *sizes) if 0 <= self.place(v) <= 1]
            if all(self.place(b) - self.place(a) >= 0.7 * gap for a, b in pairwise(values)):
                return values
        return []

    def _bent(self, value: float) -> float:
        return math.asinh(value / self.knee) if self.knee else value


def tick(value: float) -> str:
    for suffix, unit in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if unit <= abs(value) < 1e3 * unit and len(text := f"{value / unit:.14g}") < 6:
            return text + suffix
    return f"{value + 0.0:,.14g}".replace("e-0", "e-")


def percent(share: float) -> str:
    return f"{100 * share:.12g}%"


def around(low: float, high: float, knee: float | None = None) -> Scale:
    """A range with a little room at both ends."""
    if high - low <= 1e-12 * max(abs(high), 1e-200):
        return Scale(low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1))
    scale = Scale(low, high, knee)
    return Scale(scale.value(-0.06), scale.value(1.05), knee)


def steady(low: float, high: float, bits: int) -> Scale:
    """A range rounded outward, so that its ticks stay put from one redraw to the next."""
    step = 2.0 ** (math.floor(math.log2(high - low)) - bits)
    return Scale(step * math.floor(low / step), step * math.ceil(high / step))
