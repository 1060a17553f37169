"""What the notebook and `replay --plot` draw, without a drawing library.

Series and ticks are placed in a unit square, so that a renderer needs only linear axes.
"""

from pairwatch.chart.main import course, usual_logs
from pairwatch.chart.panel import COLOURS, STYLES, Panel, Path, Style
from pairwatch.chart.scale import Scale, Ticks
from pairwatch.chart.sides import distributions, spectrum
from pairwatch.chart.wording import DISTANCES, SYMBOLS, column, figures, notes, number, shorten

__all__ = [
    "COLOURS",
    "DISTANCES",
    "STYLES",
    "SYMBOLS",
    "Panel",
    "Path",
    "Scale",
    "Style",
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
