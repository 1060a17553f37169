"""A check on an incomplete U-statistic, whose partners are near in time.

On a season or a trend, rows far apart differ more than neighbours do, so the statistic of the whole
stream is not the one that was summed. A sample of all rows shows that, and estimates it.
"""

import math
from dataclasses import replace

import numpy as np

from pairwatch.reading import Doubt, Reading
from pairwatch.rows.arrays import Floats
from pairwatch.statistics.estimators.incomplete import IncompleteU
from pairwatch.statistics.model import Model

FEWEST = 150
PARTNERS = 8
EVIDENCE, CRITICAL = 5.0, 3.5
"""The z-scores that show the two to differ, and that the sample's interval spans."""


def over_whole_stream(model: Model, near: IncompleteU, reading: Reading, sample: Floats) -> Reading:
    """The reading as it is; or with the sample's figures and a doubt, if those clearly differ."""
    rows = sample[sample[:, 0] >= reading.window_start, 1:]
    if (
        len(rows) < FEWEST
        or reading.estimate is None
        or reading.low is None
        or reading.high is None
    ):
        return reading
    rows = np.random.default_rng(len(rows)).permutation(rows)
    partners = (np.arange(len(rows)) + np.arange(1, PARTNERS + 1)[:, None]) % len(rows)
    values = np.nan_to_num(
        near.kernel(rows[None], rows[partners], lenient=True), posinf=0, neginf=0
    )
    whole = float(values.mean())
    error = 2 * float(values.mean(axis=0).std()) / math.sqrt(len(rows))
    theirs = model.reference.fit.estimate if model.reference else 0.0
    local = reading.estimate + theirs
    # A sample can miss a heavy tail that the sums have met, which their own error then shows.
    reach = (reading.high - reading.low) / 2
    allowed = EVIDENCE * error + 0.02 * abs(local) + (reach if abs(whole) < abs(local) else 0)
    # An incident's window has ended, while the sample has gone on.
    if abs(whole - local) <= allowed or reading.onset is not None:
        return reading
    finding = (
        f"The rows drift: among neighbours the statistic is {local:.3g}, and over the whole stream "
        f"about {whole:.3g}, which the figures give although crossings test the first"
    )
    advice = "Take out the trend or season, or compare two arms over the same time"
    estimate, reach = whole - theirs, CRITICAL * error + reach
    figures = replace(reading, estimate=estimate, low=estimate - reach, high=estimate + reach)
    figures = (
        replace(figures, y_value=whole) if model.reference else replace(figures, x_value=whole)
    )
    return replace(
        figures, threshold=None, doubts=(Doubt("local", finding, advice), *reading.doubts)
    )
