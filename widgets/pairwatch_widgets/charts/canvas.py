"""A `chart.Panel` in bqplot. The marks are made once, so that redrawing allocates no widget."""

from collections.abc import Sequence
from typing import Any

import bqplot as bq
import ipywidgets as w
import numpy as np

from pairwatch.report import chart
from pairwatch_widgets.html.markup import legend, show, styled

_PIXELS_PER_LETTER = 6.6


class Canvas:
    """A bqplot figure that draws one panel after another."""

    def __init__(self, roles: Sequence[str], style: str) -> None:
        self.scales = {key: bq.LinearScale(min=0, max=1, allow_padding=False) for key in "xy"}
        self._marks = {role: self._mark(role) for role in chart.STYLES if role in roles}
        self._x = bq.Axis(scale=self.scales["x"], grid_lines="none", label_offset="32px")
        self._y = bq.Axis(scale=self.scales["y"], side="left")
        self.figure = bq.Figure(
            marks=list(self._marks.values()),
            axes=[self._x, self._y],
            padding_y=0,
            display_toolbar=False,
            layout=w.Layout(width="100%", height=f"var(--pw-{style}-height)"),
        )
        self._legend = w.HTML()
        self.widget = styled(w.VBox([self._legend, self.figure]), "canvas", style)
        self.panel: chart.Panel | None = None
        self._paths: dict[str, bytes] = {}

    def draw(self, panel: chart.Panel | None) -> None:
        self.panel = panel
        show(self.widget, panel)
        if panel is None:
            return
        self._legend.value = legend(panel)
        letters = max(map(len, panel.y_ticks.values()), default=0)
        left = 14 + round(_PIXELS_PER_LETTER * max(letters + letters % 2, 4))
        self.figure.fig_margin = {"top": 8, "bottom": 38, "left": left, "right": 16}
        _label(self._x, panel.x_ticks, panel.x_label)
        _label(self._y, panel.y_ticks, "")
        for role, mark in self._marks.items():
            path = np.array(panel.series.get(role, ()), dtype=np.float32).reshape(-1, 2)
            path = path.round(4)
            if self._paths.get(role) == path.tobytes():
                continue
            self._paths[role] = path.tobytes()
            x, y = path.T.copy()
            if role == "band" and (half := len(x) // 2):
                x, y = x[:half], np.array([y[:half], y[half:][::-1]])
            with mark.hold_sync():
                mark.x, mark.y = x, y

    def _mark(self, role: str) -> Any:
        style = chart.STYLES[role]
        colour = f"var(--pw-{style.colour})"
        common = {"scales": self.scales, "colors": [colour], "enable_hover": False}
        if style.marker:
            return bq.Scatter(marker=style.marker, default_size=80, apply_clip=False, **common)
        return bq.Lines(
            stroke_width=style.width,
            line_style=style.dash,
            fill="between" if role == "band" else "inside" if style.fill else "none",
            fill_colors=[colour],
            fill_opacities=[style.fill],
            **common,
        )


def _label(axis: Any, ticks: chart.Ticks, label: str) -> None:
    # The browser looks a label up by its own spelling of the number, such as "0" for 0.0.
    texts = {f"{round(place, 3) + 0.0:g}": text for place, text in ticks.items()}
    places = np.array([float(place) for place in texts])
    axis.label = label
    # bqplot gives new ticks the labels it had when they came, so those go first.
    old = [f"{place:g}" for place in axis.tick_values] if axis.tick_labels else []
    axis.tick_labels = {place: axis.tick_labels[place] for place in old} | texts
    axis.tick_values = places
