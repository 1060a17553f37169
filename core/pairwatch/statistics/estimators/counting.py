"""Counting events quickly. Every function gives sums in the order of `MarginalSums`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.arrays import Floats, unit_weights

LINE = 8192
"""Rows are laid end to end in lines of up to this many cells, since NumPy is slow on short ones."""
MOST_IN_BYTES = 8 * 255
"""Rows. More would overflow a byte."""
_WITH_GAP = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 1, 0], [0, 0, 1]])


def by_column(numbers: Floats, cuts: Floats, block: int) -> Floats:
    """The sums of (arms, rows, columns) in the fewest calls. `cuts` is (levels, columns, 1)."""
    (arms, rows, width), levels, kind = numbers.shape, len(cuts), numbers.dtype.char
    cells, events = numbers.swapaxes(1, 2), arms * arms * levels
    terms = np.empty((events + 2 * arms, width, rows), kind)
    np.greater(cells[:, None], cuts, out=terms[: arms * levels].reshape(arms, -1, width, rows))
    values = terms[events : events + arms]
    values[...] = cells
    np.multiply(values, values, out=terms[events + arms :])
    if block > 1:
        terms[arms * levels : events] = 0
        rows //= block
        terms = terms.reshape(-1, block).dot(unit_weights(block, kind)).reshape(-1, width, rows)
    if arms == 2:
        gap = terms[2 * levels : 3 * levels]
        np.subtract(terms[levels : 2 * levels], terms[:levels], out=gap)
        np.multiply(gap, gap, out=terms[3 * levels : events])
    sums: Floats = terms.reshape(-1, rows).dot(unit_weights(rows, kind))
    return sums.reshape(-1, width).astype(np.float64)


def in_bytes(numbers: Floats, cuts: Floats) -> Floats:
    """The same for many rows and blocks of one, with eight events added at a time."""
    (arms, rows, width), levels = numbers.shape, len(cuts)
    cells, words = numbers.swapaxes(1, 2), -(-rows // 8)
    events = np.empty((2 * arms - 1, levels, width, 8 * words), np.bool_)
    events[..., rows:] = False
    with np.errstate():  # It restores the buffer, through which NumPy would copy every column.
        np.setbufsize(16)
        _compare(cells[:, None], cuts, events[..., :rows])
    lanes = np.add.reduce(events.view(np.uint64), 3).view(np.uint8)
    found = lanes.reshape(-1, 8).dot(unit_weights(8, "d"))
    return _sums(found, cells @ unit_weights(rows, cells.dtype.char), np.vecdot(cells, cells))


def by_line(numbers: Floats, cuts: Floats, block: int) -> Floats:
    """The same for wide rows. `cuts` is (levels, 1, the cells of a line)."""
    (arms, rows, width), levels, kind = numbers.shape, len(cuts), numbers.dtype.char
    (lines, length), cells = _lines(rows, cuts.shape[2] // width), numbers
    if lines * length > rows:
        cells = np.empty((arms, lines * length, width), kind)
        cells[:, :rows], cells[:, rows:] = numbers, -np.inf
    folded = numbers.reshape(arms, -1, math.gcd(rows, 8) * width)
    squares = np.einsum("aij,aij->aj", folded, folded).reshape(arms, -1, width).sum(axis=1)
    moments = unit_weights(rows, kind) @ numbers, squares
    events = np.empty((2 * arms - 1, levels, lines, length * width), np.bool_)
    _compare(cells.reshape(arms, 1, lines, -1), cuts[..., : length * width], events)
    if block > 1:
        by_row = events[:arms].reshape(arms, levels, -1, width)[:, :, :rows]
        return np.concatenate((counts(by_row, block), *moments))
    line = np.add.reduce(events.view(np.uint8), 2, np.uint8 if lines < 256 else np.uint32)
    found = unit_weights(length, "f") @ line.astype(np.float32).reshape(-1, length, width)
    return _sums(found, *moments)


def counts(events: NDArray[Any], block: int) -> Floats:
    """The sums of events of shape (arms, levels, rows, columns)."""
    arms, levels, rows, width = events.shape
    blocks = events.reshape(arms, levels, -1, block, width).sum(3, np.uint16).astype(np.float64)
    if arms == 2:
        gap = blocks[1:] - blocks[:1]
        blocks = np.concatenate((blocks, gap, gap * gap))
    sums: Floats = (unit_weights(rows // block, "d") @ blocks).reshape(-1, width)
    return sums


@lru_cache(maxsize=1024)
def _lines(rows: int, longest: int) -> tuple[int, int]:
    """How many lines, of how many rows. Lines that come out even spare a padded copy."""
    even = (length for length in range(longest, longest // 3, -1) if not rows % length)
    length = next(even, min(rows, longest))
    return -(-rows // length), length


def _compare(cells: Floats, cuts: Floats, events: NDArray[Any]) -> None:
    """Write each arm's events, and after those of two arms, where they differ."""
    np.greater(cells, cuts, out=events[: len(cells)])
    if len(cells) == 2:
        np.not_equal(events[0], events[1], out=events[2])


def _sums(found: Floats, totals: Floats, squares: Floats) -> Floats:
    """From the counts of what `_compare` wrote, and the moments."""
    arms, width = totals.shape
    found = _WITH_GAP.dot(found.reshape(3, -1)) if arms == 2 else found
    return np.concatenate((found.reshape(-1, width), totals, squares), dtype=np.float64)
