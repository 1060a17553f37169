"""The results as pictures, laid out as in the paper."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pairwatch import paper
from pairwatch.rows.arrays import Floats

from .coverage import COLD_LAWS, COLD_STARTS, STATISTICS, Coverage
from .design import ALPHA, LAWS, Sizes
from .study import Study
from .two_sample import SHIFT, SHIFTS, Rejections, Sensitivity

_DASHES = ("-", "--", ":", "-.")
_STYLES: dict[str, dict[str, Any]] = {
    "gm": {"label": "GM", "color": "#0072b2", "linestyle": "-"},
    "lil": {"label": "LIL", "color": "#009e73", "linestyle": "--"},
    "pointwise": {"label": "pointwise", "color": "#d55e00", "linestyle": ":"},
}


def figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """Each figure, with a name for its file."""
    for law in LAWS:
        for statistic in STATISTICS:
            name = f"{statistic.replace('_', '-')}-{law.lower()}"
            yield name, _coverage(study.coverage[statistic, law], f"{statistic}, {law} data")
        yield f"mmd-{law.lower()}", _rejections(study.rejections[law], f"mmd, {law} data")
    yield "cold-start", _cold_start(study.cold_start)
    yield "weights", _weights(study.sensitivity)


def _coverage(result: Coverage, title: str) -> Figure:
    figure, (missed, width, path) = _panels(title, "Ever missed", "Mean half-width", "One run")
    _lines(missed, result.grid, result.missed)
    _level(missed)
    _lines(width, result.grid, result.half_width)
    path.plot(result.grid, result.path, color="grey", label="$U_n$")
    path.axhline(result.truth, color="black", linewidth=0.8, label="truth")
    for sign in (1, -1):
        ends = {key: result.path + sign * each for key, each in result.path_half_width.items()}
        _lines(path, result.grid, ends, label=None)
    return _with_legends(figure)


def _rejections(result: Rejections, title: str) -> Figure:
    figure, (size, power, curve, path) = _panels(
        title,
        "Rejected by n, no shift",
        f"Rejected by n, shift {SHIFT}",
        f"Rejected at n = {result.grid[-1]:,}",
        "One run, no shift",
    )
    _lines(size, result.grid, result.size)
    _level(size)
    _lines(power, result.grid, result.power, label=None)
    power.set_ylim(-0.03, 1.03)
    _lines(curve, SHIFTS, result.curve, marker=".", label=None)
    curve.set_xlabel("shift")
    _lines(path, result.grid, result.path_threshold, label=None)
    path.plot(result.grid, result.path, color="grey", label="$U_n$")
    return _with_legends(figure)


def _cold_start(results: dict[tuple[str, int], Coverage]) -> Figure:
    figure, panels = _panels("gmd with the LIL boundary: ever missed", *COLD_LAWS)
    for axes, law in zip(panels, COLD_LAWS, strict=True):
        for start, dashes in zip(COLD_STARTS, cycle(_DASHES)):
            result = results[law, start]
            axes.plot(result.grid, result.missed["lil"], dashes, label=f"start {start}")
        _level(axes)
        axes.set_xscale("log")
    panels[1].sharey(panels[0])
    panels[0].set_ylim(0, 1.1 * max(axes.dataLim.ymax for axes in panels))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _weights(result: Sensitivity) -> Figure:
    figure, panels = _panels("Mean SAGE-LIL threshold", "Polynomial", "Exponential")
    panels[1].sharey(panels[0])
    for axes, family in zip(panels, (paper.Polynomial, paper.Exponential), strict=True):
        members = [each for each in result.threshold if isinstance(each, family)]
        for each, dashes in zip(members, cycle(_DASHES)):
            axes.plot(result.grid, result.threshold[each], dashes, label=str(each))
        best = result.threshold[paper.DataDriven()]
        axes.plot(result.grid, best, color="black", label="DataDriven()")
    return _with_legends(figure)


def _panels(title: str, *headings: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11, 3.2), dpi=90, layout="constrained")
    figure.suptitle(title)
    panels = list(figure.subplots(1, len(headings)))
    for axes, heading in zip(panels, headings, strict=True):
        axes.set_title(heading, fontsize="medium")
        axes.set_xlabel("n")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _lines(axes: Axes, x: Floats | Sizes, curves: Mapping[str, Floats], **style: Any) -> None:
    for boundary, curve in curves.items():
        axes.plot(x, curve, **(_STYLES[boundary] | style))


def _level(axes: Axes) -> None:
    axes.axhline(ALPHA, color="black", linewidth=0.8, label="alpha")


def _with_legends(figure: Figure) -> Figure:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
    return figure
