"""A sample of rows spread evenly over a whole stream, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.view import RowsView
from pairwatch.summaries.summary import GOLDEN

MOST_ROWS = 1024
MOST_CELLS = 2**13


def sampled(sample: Floats | None, rows: RowsView, seen: int) -> Floats:
    """The sample with its share of the next rows. Each row is led by its number in the stream.

    Every number has a fixed priority, and those with the lowest are kept. Multiples of the golden
    ratio spread evenly, and fall in step with no season.
    """
    numbers = np.arange(seen, seen + len(rows), dtype=np.float64)
    most = min(max(MOST_CELLS // rows.whole.shape[1], 200), MOST_ROWS)
    share = most / (seen + len(rows))
    new = numbers * GOLDEN % 1 < share
    if sample is not None and not new.any():
        return sample
    added = np.column_stack((numbers[new], rows.joined()[new]))
    return (
        added if sample is None else np.vstack((sample[sample[:, 0] * GOLDEN % 1 < share], added))
    )


def merged(samples: Sequence[tuple[Floats, int]]) -> Floats | None:
    """One sample from those of shards, each given with its number of rows."""
    parts, total = [], sum(rows for _, rows in samples)
    for sample, rows in samples:
        order = np.argsort(sample[:, 0] * GOLDEN % 1)
        part = sample[order[: -(-len(sample) * rows // total)]]
        part[:, 0] *= total / rows
        parts.append(part)
    return np.concatenate(parts) if parts else None
