"""One chart, the styles of its series, and the shapes that they are made of."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pairwatch.report.chart.scale import Scale, Ticks

Path = list[tuple[float, float]]
"""A y of NaN is a gap. The band is its lower edge followed by its upper edge in reverse."""


class Style(NamedTuple):
    colour: str
    width: float = 0
    dash: str = "solid"
    fill: float = 0
    marker: str | None = None


COLOURS = {"blue": "#1f6fc5", "amber": "#b86200", "red": "#cf2233", "grey": "#6b7480"}
COLOURS |= {"green": "#19773a", "text": "#1f2328"}

STYLES = {
    "allowed": Style("green", fill=0.11),
    "band": Style("blue", fill=0.2),
    "crossed": Style("red", fill=0.07),
    "window": Style("grey", 6),
    "null": Style("grey", 1.2),
    "limits": Style("grey", 1.5, "dash_dotted"),
    "onset": Style("red", 1.8, "dotted"),
    "threshold": Style("amber", 1.8, "dashed"),
    "estimate": Style("blue", 2),
    "crossing": Style("red", marker="diamond"),
    "clearing": Style("grey", marker="circle"),
    "first": Style("blue", fill=0.45),
    "second": Style("amber", 1.8),
    "x": Style("blue", 2, "dashed"),
    "y": Style("amber", 2),
    "level": Style("red", 1.8, "dotted"),
    "interval": Style("blue", 7),
    "outside": Style("red", 7),
    "point": Style("text", marker="circle"),
}
"""In the order of drawing. No two of one chart differ by colour alone."""


@dataclass(frozen=True)
class Panel:
    """One chart. `series` and `legend` are keyed as `STYLES` is."""

    title: str
    x: Scale
    y: Scale
    x_ticks: Ticks
    y_ticks: Ticks
    x_label: str
    series: dict[str, Path]
    legend: dict[str, str]


def apart(runs: Iterable[Path]) -> Path:
    return [point for run in runs for point in (*run, (run[-1][0], math.nan))]


def boxes_path(boxes: Iterable[tuple[float, float, float]], base: float = 0) -> Path:
    return [p for a, b, top in boxes for p in ((a, base), (a, top), (b, top), (b, base))]
