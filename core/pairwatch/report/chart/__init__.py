"""What the notebook and `replay --plot` draw, without a drawing library.

Series and ticks are placed in a unit square, so that a renderer needs only linear axes.
"""

from pairwatch.report.chart.captions import (
    SYMBOLS,
    figures,
    notes,
    urgency,
    warnings,
    without_warning,
)
from pairwatch.report.chart.check import against_limits, check_lines
from pairwatch.report.chart.labels import Labels, number, shorten
from pairwatch.report.chart.main import course, usual_logs
from pairwatch.report.chart.panel import COLOURS, STYLES, Panel
from pairwatch.report.chart.scale import Scale, Ticks
from pairwatch.report.chart.sides import distributions, percentiles, spectrum

__all__ = [
    "COLOURS",
    "STYLES",
    "SYMBOLS",
    "Labels",
    "Panel",
    "Scale",
    "Ticks",
    "against_limits",
    "check_lines",
    "course",
    "distributions",
    "figures",
    "notes",
    "number",
    "percentiles",
    "shorten",
    "spectrum",
    "urgency",
    "usual_logs",
    "warnings",
    "without_warning",
]
