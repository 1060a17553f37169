"""The spectrum and the histograms behind a reading."""

from collections.abc import Mapping

import numpy as np

from pairwatch.detectors.window import Window
from pairwatch.reading import Histogram
from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import Layout
from pairwatch.statistics.model import Model
from pairwatch.summaries.summary import Summary, total

BINS = 24
COLUMNS = 8
CATEGORIES = 12
EIGENVALUES = 32


def spectrum_of(
    model: Model, window: Window, extra: Summary | None
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The largest eigenvalues in the units of the statistic, and the leading ones' shares."""
    summary = total(window.summary, extra)
    if model.martingale or summary is None or summary.rows < model.start:
        return (), ()
    if (spectrum := model.spectrum(summary, window.spectrum)) is None:
        return (), ()
    values, leading = model.eigenvalues(summary, spectrum), len(spectrum.leading)
    rest = values[leading:][np.argsort(-np.abs(values[leading:]), kind="stable")]
    shown = np.concatenate((values[:leading], rest))[:EIGENVALUES]
    return tuple(shown.tolist()), tuple(share for _, share in spectrum.leading)


def histograms(
    layout: Layout,
    rows: Floats,
    reference: Floats | None,
    ranking: tuple[int, ...],
    labels: Mapping[float, str],
) -> tuple[Histogram, ...]:
    """A histogram of both arms for each of the first columns of the ranking, or of the row."""
    result = []
    for column in (ranking or range(layout.x))[:COLUMNS]:
        arms = [rows[:, column]] if reference is None else [reference[:, column], rows[:, column]]
        text = column in layout.text
        if column < layout.y and text == (layout.x + column in layout.text):
            arms.append(rows[:, layout.x + column])
        arms = [arm[arm == arm] for arm in arms]  # A row without a partner has NaN for it.
        result.append(_categories(column, arms, labels) if text else _numbers(column, arms))
    return tuple(result)


def _numbers(column: int, arms: list[Floats]) -> Histogram:
    pooled = np.concatenate(arms)
    low, high = np.quantile(pooled, [0.01, 0.99])
    if low == high:
        low, high = pooled.min(), pooled.max()
    if high - low <= 1e-12 * abs(high):
        low, high = low - max(0.5, 1e-6 * abs(low)), high + max(0.5, 1e-6 * abs(high))
        edges = np.linspace(low, high, 4)
    elif np.all(pooled == np.rint(pooled)) and abs(high) < 1e12:
        # Bins that hold unequal numbers of whole values would draw a comb.
        width = np.ceil((high - low + 1) / BINS)
        edges = np.arange(np.floor(low) - 0.5, high + width, width)
    else:
        edges = np.linspace(low, high, BINS + 1)
    counts = [np.histogram(np.clip(arm, edges[0], edges[-1]), edges)[0].tolist() for arm in arms]
    return Histogram(column, tuple(edges.tolist()), (), *_two(counts))


def _categories(column: int, arms: list[Floats], labels: Mapping[float, str]) -> Histogram:
    codes, totals = np.unique(np.concatenate(arms), return_counts=True)
    shown = codes[np.argsort(-totals, kind="stable")[:CATEGORIES]].tolist()
    names = [labels.get(code, "?") for code in shown]
    counts = [[int((arm == code).sum()) for code in shown] for arm in arms]
    if len(codes) > CATEGORIES:
        names.append("(others)")
        counts = [[*some, len(arm) - sum(some)] for some, arm in zip(counts, arms, strict=True)]
    return Histogram(column, (), tuple(names), *_two(counts))


def _two(counts: list[list[int]]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(counts[0]), tuple(counts[1]) if len(counts) > 1 else ()
