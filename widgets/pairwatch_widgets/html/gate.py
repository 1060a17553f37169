"""A gate as HTML: its decision, and each check against its limits."""

import math
from itertools import groupby

from pairwatch.report import chart
from pairwatch_widgets.documents import Gate, Report
from pairwatch_widgets.html import markup
from pairwatch_widgets.html.markup import Html, tag


def gate_markup(gate: Gate, selected: str) -> Html:
    """`selected` names the check whose charts are shown below."""
    about = "gate · " + ("no release yet" if gate.release is None else f"release {gate.release}")
    about += f" · since {markup.clock(gate.started)}" if gate.started else ""
    name, decision = tag("span", "name", gate.name), markup.badge(gate.decision)
    return tag(
        "div",
        f"gate {gate.decision}",
        tag("div", "title", name, decision, tag("span", "muted", about)),
        tag("p", "verdict", gate.reason),
        *(_check(check, check.name == selected) for check in gate.checks),
    )


def _check(report: Report, selected: bool) -> Html:
    labels = markup.labels(report)
    size, *rest = chart.check_lines(labels, report.limits)
    name = tag("b", "", report.name.removeprefix(f"{report.gate}."))
    words = tag(
        "div",
        "",
        tag("div", "title", name, markup.badges(report)),
        tag("div", "size", size),
        *(tag("div", "muted", line) for line in rest),
    )
    bar = _bar(chart.against_limits(labels, report.limits))
    return tag("div", "check" + " shown" * selected, words, bar)


def _bar(panel: chart.Panel) -> Html:
    """It stretches to any width, while its strokes and its ticks keep their size."""
    shapes = "".join(_shape(role, panel) for role in chart.STYLES if panel.series.get(role))
    box = 'viewBox="0 0 1 1" preserveAspectRatio="none" aria-hidden="true"'
    ticks = (
        Html(f'<span style="left:{place:.2%}">{markup.join(text)}</span>')
        for place, text in panel.x_ticks.items()
    )
    title = tag("div", "muted", panel.title)
    return tag("div", "", title, Html(f"<svg {box}>{shapes}</svg>"), tag("div", "ticks", *ticks))


def _shape(role: str, panel: chart.Panel) -> str:
    style = chart.STYLES[role]
    runs = (run for gap, run in groupby(panel.series[role], lambda p: math.isnan(p[1])) if not gap)
    path = "".join("M" + "L".join(f"{x:.4f} {1 - y:.4f}" for x, y in run) for run in runs)
    colour = f"var(--pw-{style.colour})"
    if style.fill:
        look = f"fill:{colour};opacity:{style.fill + 0.03}"
    elif style.marker:
        path, look = path + "h0", f"stroke:{colour};stroke-width:11;stroke-linecap:round"
    else:
        look = f"stroke:{colour};stroke-width:{style.width}"
        look += f";stroke-dasharray:{markup.DASHES[style.dash]}"
    return f'<path class="pw-{role}" d="{path}" style="{look}" vector-effect="non-scaling-stroke"/>'
