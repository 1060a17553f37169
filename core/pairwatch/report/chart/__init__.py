"""What the notebook and `replay --plot` draw, without a drawing library.

Series and ticks are placed in a unit square, so that a renderer needs only linear axes.
"""

from pairwatch.report.chart.captions import SYMBOLS, column, figures, notes, number, shorten
from pairwatch.report.chart.main import course, usual_logs
from pairwatch.report.chart.panel import COLOURS, STYLES, Panel
from pairwatch.report.chart.scale import Scale, Ticks
from pairwatch.report.chart.sides import distributions, spectrum

__all__ = [
    "COLOURS",
    "STYLES",
    "SYMBOLS",
    "Panel",
    "Scale",
    "Ticks",
    "column",
    "course",
    "distributions",
    "figures",
    "notes",
    "number",
    "shorten",
    "spectrum",
    "usual_logs",
]
