"""The notebook's picture of a monitor as a file, for `replay --plot`."""

from __future__ import annotations

import io
import os
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import asdict, fields
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pairwatch.reading import Point
from pairwatch.report import chart
from pairwatch.report.verdict import verdict
from pairwatch_agent.errors import UserError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pairwatch.monitor import Monitor

_SUFFIXES = (".png", ".svg", ".pdf")
_DASHES = {"solid": "-", "dashed": "--", "dotted": ":", "dash_dotted": "-."}
_MARKERS = {"diamond": "D", "circle": "o"}
_INK, _MUTED, _RULE = "#1f2328", "#57606a", "#dfe2e6"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": _INK,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.labelcolor": _MUTED,
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
}


def check(file: str) -> None:
    """Refuse a file that cannot be written, before the data is read."""
    path = Path(file)
    if path.suffix.lower() not in _SUFFIXES:
        raise UserError(f"--plot takes a file that ends in .png, .svg or .pdf, got {file!r}")
    if find_spec("matplotlib") is None:
        raise UserError("--plot needs matplotlib: pip install 'pairwatch[plot]'")
    if not os.path.isdir(path.parent):  # noqa: PTH112 - unlike Path's, it never raises
        raise UserError(f"--plot cannot write {file}: there is no folder {path.parent}")
    if os.path.isdir(path):  # noqa: PTH112
        raise UserError(f"--plot cannot write {file}: it is a folder")


def write(file: str, monitor: Monitor, columns: Sequence[str], arms: Sequence[str]) -> None:
    from matplotlib import style

    picture = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _figure(monitor, columns, arms)
        figure.savefig(picture, format=Path(file).suffix[1:].lower(), dpi=150)
    try:
        Path(file).write_bytes(picture.getvalue())
    except OSError as error:
        raise UserError(f"--plot cannot write {file}: {error.strerror}") from None


def _figure(monitor: Monitor, columns: Sequence[str], arms: Sequence[str]) -> Figure:
    from matplotlib.figure import Figure

    reading, details, settings = monitor.reading(), monitor.details(), asdict(monitor.settings)
    points = [point for point in monitor.history() if point.n < reading.n]
    points.append(Point(**{field.name: getattr(reading, field.name) for field in fields(Point)}))
    logs = chart.usual_logs(settings)
    course = chart.course(points, monitor.events(), reading, details, settings, logs)
    sides = [chart.distributions(h, columns, arms) for h in details.histograms[:1]]
    sides += chart.spectrum(details)
    sentence = _wrapped([verdict(reading, monitor.settings, columns)], 118)
    numbers = "     ".join(f"{label}: {text}" for label, text in chart.figures(reading, settings))
    notes = [f"Warning: {reading.warning}"] if reading.warning else []
    remarks = _wrapped([*notes, *chart.notes(reading, details, settings, columns)], 150)

    heights = [0.75 + 0.2 * len(sentence), 3.7 if course else 0.01, 2.4, 0.1 + 0.17 * len(remarks)]
    figure = Figure(figsize=(10, sum(heights)))
    figure.set_layout_engine("constrained", w_pad=0.12)
    head, main, side, foot = figure.subfigures(4, 1, height_ratios=heights, squeeze=False)[:, 0]
    colour = chart.COLOURS["red"] if reading.status == "crossed" else _INK
    status = f"{chart.SYMBOLS[reading.status]} {reading.status}"
    head.text(0.015, 1 - 0.12 / heights[0], status, va="top", size=13, weight="bold", color=colour)
    head.text(0.015, 1 - 0.42 / heights[0], "\n".join(sentence), va="top", size=10.5)
    head.text(0.015, 0.05, numbers, va="bottom", color=_MUTED)
    foot.text(0.015, 1, "\n".join(remarks), va="top", color=_MUTED, size=8.5, linespacing=1.4)
    if course:
        _draw(main.subplots(), course, 8)
    if sides:
        widths = [1.8, 1, 1][: len(sides)]
        grid = side.subplots(1, len(sides), width_ratios=widths, squeeze=False)
        for axes, panel in zip(grid[0], sides, strict=True):
            _draw(axes, panel, 2)
    return figure


def _wrapped(texts: Sequence[str], width: int) -> list[str]:
    return [line for text in texts for line in textwrap.wrap(chart.shorten(text, 600), width)]


def _draw(axes: Axes, panel: chart.Panel, keys_per_row: int) -> None:
    handles: dict[str, Any] = {}
    for role, style in chart.STYLES.items():
        if not panel.series.get(role):
            continue
        x, y = zip(*panel.series[role], strict=True)
        look: dict[str, Any] = {"color": chart.COLOURS[style.colour], "gid": role}
        if style.fill:
            drawn: Sequence[Any] = axes.fill(x, y, alpha=style.fill, linewidth=0, **look)
        elif style.marker:
            drawn = axes.plot(x, y, _MARKERS[style.marker], mec="white", clip_on=False, **look)
        else:
            drawn = axes.plot(x, y, _DASHES[style.dash], linewidth=0.8 * style.width, **look)
        handles[role] = drawn[0]
    axes.set_xticks(list(panel.x_ticks), list(panel.x_ticks.values()))
    axes.set_yticks(list(panel.y_ticks), list(panel.y_ticks.values()))
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel=panel.x_label, axisbelow=True)
    axes.tick_params(length=3, color=_RULE)
    axes.grid(axis="y", color=_RULE, linewidth=0.6)
    axes.spines[:].set_visible(False)
    keys = {role: text for role, text in panel.legend.items() if role in handles}
    axes.legend(
        [handles[role] for role in keys],
        list(keys.values()),
        title=panel.title,
        title_fontproperties={"weight": "bold"},
        alignment="left",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=keys_per_row,
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
        fontsize=8.5,
        labelcolor=_MUTED,
    )
