"""Turning what the caller passes into checked arrays of numbers."""

import hashlib
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.errors import InputError
from pairwatch.rows.arrays import Floats
from pairwatch.rows.durations import milliseconds
from pairwatch.rows.view import Arms
from pairwatch.value import stored

MAX_MAGNITUDE = 1e50
"""Fourth powers of such values can still be summed for ever."""
MAX_SQUARES = MAX_MAGNITUDE**2
MAX_COLUMNS = 4096
LABEL_LENGTH = 60

AnyArray = NDArray[Any]
DOUBLE = np.dtype(np.float64)


class Verbatim(np.ndarray[Any, Any]):
    """An array whose text names categories, even where it reads as a duration."""


@stored("Layout", "units")
@dataclass(frozen=True)
class Layout:
    """What the first batch fixes: the width of each arm, its text columns and their names."""

    x: int
    y: int
    """0 for one sample."""
    text: tuple[int, ...]
    """The positions in a row that hold category codes."""
    flat: bool
    """Whether x came as (n,), in which case a user's kernel gets (n,) too."""
    x_names: tuple[str, ...] = ()
    y_names: tuple[str, ...] = ()
    units: bool = False
    """Whether a row ends with the bucket of its unit in each arm."""

    @classmethod
    def of(cls, x: Any, y: Any, units: bool = False) -> "Layout":
        """The layout of a first batch."""
        x_names = _names(x)
        y_names = x_names if sorted(_names(y)) == sorted(x_names) else _names(y)
        arms = [_cells("x", x, x_names)]
        if y is not None:
            arms.append(_cells("y", y, y_names))
        columns = [column for arm in arms for column in arm.T]
        durations = not isinstance(x, Verbatim)
        text = tuple(j for j, column in enumerate(columns) if _is_text(column, durations))
        width = arms[1].shape[1] if y is not None else 0
        flat = arms[0].shape[1] == 1 and np.ndim(x) < 2
        return cls(arms[0].shape[1], width, text, flat, x_names, y_names, units)

    @property
    def width(self) -> int:
        """The values in a row, without its buckets."""
        return self.x + self.y

    def matches(self, other: "Layout") -> bool:
        """Whether rows of the two layouts hold the same kinds of value in the same places."""
        return all(getattr(self, k) == getattr(other, k) for k in ("x", "y", "text", "units"))

    def read(self, x: Any, y: Any, labels: dict[float, str]) -> Arms:
        """The arms, whose values are still to `check`. The names of categories go into `labels`.

        Arrays that hold doubles already are not copied.
        """
        if (y is None) != (self.y == 0):
            takes = "both x and y" if self.y else "x alone"
            raise InputError(f"this monitor takes {takes}, as its first batch did")
        first = self._arm("x", x, 0, self.x, labels)
        if y is None:
            return (first,)
        return first, self._arm("y", y, self.x, self.y, labels)

    def check(self, *columns: Floats) -> None:
        """Raise `InputError` for a value that cannot be used. Takes whole rows, or the arms."""
        for part in columns:
            # One dot product clears nearly every batch, and NaN fails it too.
            cells = part.ravel("K")
            if not np.vdot(cells, cells) <= MAX_SQUARES:
                self._check_values(columns)

    def _arm(self, arm: str, values: Any, at: int, width: int, labels: dict[float, str]) -> Floats:
        if (
            type(values) is np.ndarray
            and values.dtype is DOUBLE
            and values.shape[1:] == (width,)
            and not self.text
        ):
            return values
        cells = _cells(arm, values, self.y_names if at else self.x_names)
        if cells.shape[1] != width:
            if not len(cells):
                return np.empty((0, width))
            raise InputError(
                f"{arm} must have {width} column(s), as the first batch had, got shape "
                f"{cells.shape}; one row has the shape (1, {width})"
            )
        if cells.dtype.kind != "O" and not self.text:
            return cells.astype(DOUBLE, copy=False)
        numbers = np.empty(cells.shape)
        for j in range(width):
            convert = _category if at + j in self.text else _number
            for i, cell in enumerate(cells[:, j].tolist()):
                try:
                    numbers[i, j] = code = convert(cell)
                except (TypeError, OverflowError):
                    kind = "text" if convert is _category else "numbers"
                    got = repr(cell)[:LABEL_LENGTH]
                    raise InputError(
                        f"{arm} column {j} holds {kind}, got {got} in row {i}; a column's first "
                        "batch decides that, so convert all to numbers, or all to text with str "
                        "and a prefix, since text such as '5m' is read as a duration"
                    ) from None
                if convert is _category:
                    labels[code] = cell[:LABEL_LENGTH]
        return numbers

    def _check_values(self, columns: Arms) -> None:
        longest = max(map(len, columns))
        rows = np.hstack([np.pad(part, ((0, longest - len(part)), (0, 0))) for part in columns])
        for i, j in np.argwhere(~(np.abs(rows) <= MAX_MAGNITUDE))[:1]:
            arm, column = ("x", j) if j < self.x else ("y", j - self.x)
            raise InputError(
                f"{arm} must be finite and at most {MAX_MAGNITUDE:g} in size, got {rows[i, j]} "
                f"in row {i}, column {column}"
            )


def _is_text(first: AnyArray, durations: bool) -> bool:
    """Whether a column that begins with these cells holds categories."""
    if not (len(first) and isinstance(first[0], str)):
        return False
    # Go writes a duration of nothing as a bare 0.
    texts = {cell for cell in first.tolist() if isinstance(cell, str)} - {"0"}
    return not (durations and texts and all(milliseconds(text) is not None for text in texts))


def _names(values: Any) -> tuple[str, ...]:
    """The column names of a pandas or polars frame, or the name of a series."""
    if isinstance(name := getattr(values, "name", None), str) and np.ndim(values) == 1:
        return (name,) if name else ()
    return tuple(map(str, getattr(values, "columns", ())))


def _cells(arm: str, values: Any, names: tuple[str, ...]) -> AnyArray:
    """`values` as a two-dimensional array of numbers or of objects, in the order of `names`."""
    cells = values if type(values) is np.ndarray else _array(arm, values)
    if cells.dtype.kind == "m":
        cells = cells / np.timedelta64(1, "ms")
    elif cells.dtype.kind == "M":
        cells = (cells - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if cells.dtype.kind not in "fiub":
        if cells.dtype.kind not in "OUT":
            raise InputError(f"{arm} must hold real numbers or text, got {cells.dtype}")
        # Lists that mix numbers and text must not become all text.
        cells = np.array(values if isinstance(values, list | tuple) else cells, dtype=object)
    if cells.ndim < 2:
        return cells.reshape(-1, 1)
    if cells.ndim > 2 or not 0 < cells.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"{arm} must have the shape (n,) or (n, d) with d from 1 to {MAX_COLUMNS}, "
            f"got {cells.shape}"
        )
    if len(names) > 1 and (found := _names(values)) and found != names:
        if sorted(found) != sorted(names) or len(set(names)) < len(names):
            odd = sorted(set(found) ^ set(names))[:5]
            raise InputError(f"{arm} must have the columns of the first batch; these differ: {odd}")
        return cells[:, [found.index(name) for name in names]]
    return cells


def _array(arm: str, values: Any) -> AnyArray:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{arm} has masked values; drop those rows first")
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {arm} must all be as long") from None


def _number(cell: Any) -> float:
    if type(cell) is not float and (duration := milliseconds(cell)) is not None:
        return duration
    if hasattr(cell, "timestamp"):
        # A time without a zone counts as UTC, as NumPy's does, and not as this machine's.
        return float(
            cell.timestamp() if cell.tzinfo else (cell - type(cell)(1970, 1, 1)).total_seconds()
        )
    if isinstance(cell, str | bytes) and cell != "0":
        raise TypeError
    return math.nan if cell is None else float(cell)


def _category(cell: Any) -> float:
    if not isinstance(cell, str):
        raise TypeError
    return _short_code(cell) if len(cell) <= LABEL_LENGTH else _code(cell)


def _code(text: str) -> float:
    """32 bits that stand for a category, alike on every machine."""
    digest = hashlib.blake2s(text.encode("utf-8", "surrogatepass"), digest_size=4).digest()
    return float(int.from_bytes(digest))


_short_code = lru_cache(maxsize=4096)(_code)
