"""Monitors and gates, as the API gives them, laid out for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from pairwatch_agent.logs import printable

Document = Mapping[str, Any]

_STYLES = {"crossed": "bold red", "within": "green", "warming": "dim"}
_DECISIONS = {"pass": "bold green", "fail": "bold red", "wait": "yellow"}
_FIGURES = ("n", "rows/s", "estimate", "interval", "threshold", "rejected")


def table(monitors: Sequence[Document], gates: Sequence[Document] = ()) -> Group:
    """Each gate's decision; then a row of figures for each monitor, and each one's verdict."""
    figures = Table(box=None, pad_edge=False, collapse_padding=True, header_style="underline")
    figures.add_column("monitor", overflow="fold")
    figures.add_column("status", overflow="fold")
    # Without the last column, the table fits in 80 characters.
    shown = len(_FIGURES) - (not any(monitor["rejected"] for monitor in monitors))
    for heading in _FIGURES[:shown]:
        figures.add_column(heading, justify="right", overflow="fold")
    verdicts = Table.grid(padding=(0, 2))
    for monitor in monitors:
        name = Text(printable(monitor["name"]), "bold")
        style = _STYLES.get(monitor["status"], "")
        if monitor["stale"] and monitor["status"] != "crossed":
            style = "yellow"
        cells = map(Text, _figures(monitor)[:shown])
        figures.add_row(name, Text(_status(monitor), style), *cells)
        verdicts.add_row(name, Text(_verdict(monitor)))
    decisions = [part for gate in gates for part in (_decision(gate), Text())]
    return Group(*decisions, figures, Text(), verdicts)


def gate_line(gate: Document) -> str:
    """One gate on one line, for pipes and logs."""
    release = "" if gate["release"] is None else f" release={gate['release']}"
    return printable(f"{gate['name']}: {gate['decision']}{release} | {gate['reason']}")


def line(monitor: Document) -> str:
    """One monitor on one line, for pipes and logs."""
    pairs = zip(_FIGURES, _figures(monitor), strict=True)
    figures = " ".join(f"{heading}={value}" for heading, value in pairs if value != "-")
    return f"{printable(monitor['name'])}: {_status(monitor)} {figures} | {_verdict(monitor)}"


def _decision(gate: Document) -> Text:
    release = "" if gate["release"] is None else f", release {gate['release']}"
    return Text.assemble(
        (printable(f"Gate {gate['name']}{release}: "), "bold"),
        (printable(gate["decision"]), _DECISIONS.get(gate["decision"], "")),
        printable(f". {gate['reason']}"),
    )


def _status(monitor: Document) -> str:
    flag = next((f", {key}" for key in ("stale", "behind") if monitor.get(key)), "")
    return printable(monitor["status"]) + flag


def _verdict(monitor: Document) -> str:
    verdict, warning = monitor["verdict"], monitor["warning"]
    return printable(verdict if not warning or warning in verdict else f"{verdict} {warning}")


def _figures(monitor: Document) -> list[str]:
    # JSON shows an open end as null, and both ends while there is no interval.
    low, high = monitor["low"], monitor["high"]
    ends = "-inf" if low is None else _number(low), "inf" if high is None else _number(high)
    return [
        f"{monitor['n']:,}",
        f"{monitor['rate']:,.0f}" if monitor["rate"] >= 10 else f"{monitor['rate']:.2g}",
        _number(monitor["estimate"]),
        "-" if low is None and high is None else "[{}, {}]".format(*ends),
        _number(monitor["threshold"]),
        f"{sum(monitor['rejected'].values()):,}",
    ]


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
