"""Whether rows are still on the scale that warm-up fixed for a distance's kernel."""

import numpy as np

from pairwatch.reading import Doubt
from pairwatch.rows.arrays import Floats

ROWS = 400
FACTOR = 3.5
"""By this much narrower or wider, a column's differences count for a tenth of what they should."""
_ADVICE = "Reset the monitor to fit it to today's rows, or use mean or quantile"


def spread_of(scaled: Floats) -> Floats:
    """For each scaled column, how far apart two rows typically are, and how often they are near.

    Both are bounded means, which unlike a median do not jump between the modes of a mixture.
    """
    half = len(scaled) // 2
    gaps = np.abs(scaled[:half] - scaled[half : 2 * half]).astype(np.float64)
    return np.array((np.minimum(gaps, 2).mean(axis=0), np.maximum(1 - gaps / 2, 0).mean(axis=0)))


def scale_doubts(first: Floats, scaled: Floats, owners: Floats) -> tuple[Doubt, ...]:
    """A warning if the latest scaled rows spread very differently than the `first` did."""
    # A rare flag, or a column of which no two rows were near, has too noisy a figure.
    narrower, wider = (first > 0.25) & (FACTOR * spread_of(scaled) < first)
    for column in np.flatnonzero(narrower | wider)[:1]:
        where = f" in column {owners[column]:.0f}" if owners.max() else ""
        finding = (
            f"The rows have left the scale that warm-up fixed: they now vary far "
            f"{'less' if narrower[column] else 'more'}{where}, so a difference would be understated"
        )
        return (Doubt("scale", finding, _ADVICE),)
    return ()


def cap_doubts(x: Floats, y: Floats, cap: float, room: float) -> tuple[Doubt, ...]:
    """A warning if distances beyond `cap` add more than `room` to the energy of these rows."""
    centre = np.median(x, axis=0)
    beyond = [np.sort(np.linalg.norm(arm - centre, axis=1).clip(min=cap)) for arm in (x, y)]
    steps = np.unique(np.concatenate(beyond))
    x_within, y_within = (arm.searchsorted(steps[:-1], "right") / len(arm) for arm in beyond)
    if 2 * float((x_within - y_within) ** 2 @ np.diff(steps)) <= room:
        return ()
    finding = "Some rows lie so far beyond warm-up's scale that the energy distance is understated"
    return (Doubt("scale", finding, "Use mean or quantile, which count such rows in full"),)


def distinct_doubts(codes: Floats, columns: tuple[int, ...], x_width: int) -> tuple[Doubt, ...]:
    """A warning if the latest values of a text column hardly ever repeat."""
    for column, values in zip(columns, codes.T, strict=True):
        if len(np.unique(values)) > 0.9 * len(values) > 50:
            where = f"{column} of x" if column < x_width else f"{column - x_width} of y"
            finding = f"Column {where} holds text that hardly ever repeats, and shows no change"
            return (Doubt("unread", finding, "Convert it to numbers, or leave it out of x and y"),)
    return ()
