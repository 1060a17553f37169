"""HTML for the views. Text from anywhere else passes through `tag`, which escapes it."""

import html
import time
from importlib.resources import files
from typing import Any

from pairwatch.report import chart
from pairwatch_widgets.documents import Report

DASHES = {"solid": "none", "dashed": "6 3", "dotted": "2 3", "dash_dotted": "7 2 2 2"}

_DOUBTS = {
    "dependence": "dependent",
    "drift": "drifting",
    "loss": "losing records",
    "split": "split mismatch",
    "unread": "unread values",
    "recent": "recent change",
    "burst": "uneven bursts",
    "keys": "repeated keys",
    "units": "uneven units",
    "unpaired": "unpaired records",
}
"""A badge for each kind of doubt. Any other kind is shown as "warning"."""


class Html(str):
    """Text that is already escaped."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, style: str, *parts: str, **attributes: str) -> Html:
    """An element of the class `pw-STYLE`, for each word of `style`."""
    attributes["class"] = " ".join(f"pw-{word}" for word in style.split())
    written = "".join(f' {key}="{html.escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>{join(*parts)}</{name}>")


def styled(widget: Any, *styles: str) -> Any:
    for style in styles:
        widget.add_class(f"pw-{style}")
    return widget


def show(widget: Any, visible: object) -> None:
    widget.layout.display = None if visible else "none"


def stylesheet() -> str:
    """The styles, and our one script: a `<script>` in an HTML widget would never run."""
    colours = "".join(f"--pw-{name}:{colour};" for name, colour in chart.COLOURS.items())
    rules, script = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("view.css", "backlog.js")
    )
    return f'<style onload="{html.escape(script)}">.pw-view{{{colours}}}{rules}</style>'


def labels(report: Report) -> chart.Labels:
    return chart.Labels(report, report.settings, report.columns, report.arms)


def badge(status: str) -> Html:
    """A monitor's status or a gate's decision, as a symbol and a word."""
    return tag("span", f"badge {status}", f"{chart.SYMBOLS[status]} {status}")


def badges(report: Report) -> Html:
    """The status, and whatever makes it less trustworthy."""
    # The first release gave no doubts, and warned of dependence alone.
    kinds = [doubt.kind for doubt in report.doubts] or ["dependence"] * bool(report.warning)
    late = ["stale"] * report.stale + ["behind"] * report.behind
    flags = dict.fromkeys([*late, *(_DOUBTS.get(kind, "warning") for kind in kinds)])
    return join(badge(report.status), *(tag("span", "badge caution", f"! {f}") for f in flags))


def notice(text: str, style: str = "caution") -> Html:
    return tag("div", f"notice {style}", text, role="status")


def legend(panel: chart.Panel) -> Html:
    keys = (tag("span", "key", _swatch(role), text) for role, text in panel.legend.items())
    return tag("div", "legend", tag("b", "", panel.title), *keys)


def rate(rows_per_second: float) -> str:
    return f"{rows_per_second:,.0f}" if rows_per_second >= 10 else f"{rows_per_second:.2g}"


def age(moment: float | None) -> str:
    if moment is None:
        return "never"
    seconds = time.time() - moment
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit} ago"
    return "now"


def clock(moment: float, form: str = "%b %d %H:%M:%S %Z") -> str:
    return time.strftime(form, time.localtime(moment))


def _swatch(role: str) -> Html:
    style = chart.STYLES[role]
    colour = f"var(--pw-{style.colour})"
    if style.marker == "diamond":
        shape = f'<path d="M10 0l4.5 6-4.5 6-4.5-6z" style="fill:{colour}"/>'
    elif style.marker:
        shape = f'<circle cx="10" cy="6" r="4.5" style="fill:{colour}"/>'
    elif style.fill:
        shape = (
            f'<rect width="20" height="12" style="fill:{colour}" opacity="{style.fill + 0.05}"/>'
        )
    else:
        path = {"onset": "M10 0v12", "second": "M1 1h18v10h-18z"}.get(role, "M0 6h20")
        shape = (
            f'<path d="{path}" style="fill:none;stroke:{colour}" '
            f'stroke-width="{min(style.width, 4)}" stroke-dasharray="{DASHES[style.dash]}"/>'
        )
    return Html(f'<svg width="20" height="12" aria-hidden="true">{shape}</svg>')
