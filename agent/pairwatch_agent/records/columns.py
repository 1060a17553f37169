"""The rows of one arm, made from the values of a batch of records.

Whole columns are converted at C speed, and only the values that fail are looked at one by one.
"""

import math
import struct
from array import array
from collections.abc import Container, Iterator, Sequence
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairwatch.rows.layout import MAX_MAGNITUDE
from pairwatch_agent.records.inference import DECLARED, NUMBER, Cells, ColumnType
from pairwatch_agent.records.rejections import MISSING, WRONG_LENGTH, WRONG_TYPE, Fault
from pairwatch_agent.records.values import (
    as_number,
    category,
    is_missing,
    number,
    plain_label,
    shown,
)

Rows = NDArray[Any]
"""(n, d) floats, or objects where some columns are categories."""
Faults = dict[int, Fault]
"""The first fault of each unusable record, by its index in the batch."""


def read_arm(
    cells: Cells, names: Sequence[str], types: Sequence[ColumnType], as_spelt: Container[str] = ()
) -> tuple[Rows, Faults]:
    """One row for each record. The rows of those with a fault hold nothing of use.

    The labels `as_spelt` are not made plain.
    """
    faults: Faults = {}
    blocks = []
    for values, name, kind in zip(cells, names, types, strict=True):
        if kind == NUMBER:
            blocks.append(_numbers(values, name, kind, faults))
        elif kind > 0:
            blocks.append(_numbers(_flatten(values, name, kind, faults), name, kind, faults))
        else:
            blocks.append(_categories(values, name, kind == DECLARED, faults, as_spelt))
    return (blocks[0] if len(blocks) == 1 else np.hstack(blocks)), faults


def _floats(values: Sequence[Any]) -> NDArray[np.float64]:
    """The values that convert plainly, and NaN in the place of each other one."""
    if isinstance(values, np.ndarray):
        return values
    try:
        return np.frombuffer(bytearray(struct.pack(f"{len(values)}d", *values)))
    except (struct.error, OverflowError):
        pass
    source: Iterator[Any] = iter(values)
    if isinstance(values[0], str) or isinstance(values[-1], str):
        try:
            text = "".join(values)
        except TypeError:
            text = "".join([value for value in values if isinstance(value, str)])
        if "_" not in text:
            source = map(float, values)
    floats = array("d")
    while len(floats) < len(values):
        try:
            floats.extend(source)  # Keeps what came before a failure, and resumes after it.
        except (TypeError, ValueError, OverflowError):
            floats.append(math.nan)
    return np.frombuffer(floats)


def _numbers(values: Sequence[Any], name: str, kind: ColumnType, faults: Faults) -> Rows:
    floats = _floats(values)
    columns = max(kind, 1)
    for at in np.flatnonzero(~(np.abs(floats) <= MAX_MAGNITUDE)).tolist():
        row, column = divmod(at, columns)
        if row not in faults:
            result = number(values[at], f"{name}[{column}]" if kind else name)
            if isinstance(result, Fault):
                faults[row] = result
            else:
                floats[at] = result
    return floats.reshape(-1, columns)


def _flatten(values: Sequence[Any], name: str, length: int, faults: Faults) -> list[Any]:
    odd = [at for at, value in enumerate(values) if type(value) is not list or len(value) != length]
    if odd:
        values = list(values)
        filler = [0.0] * length
        for at in odd:
            if fault := _vector_fault(values[at], name, length):
                faults.setdefault(at, fault)
                values[at] = filler
    return reduce(iadd, values, [])


def _vector_fault(value: Any, name: str, length: int) -> Fault | None:
    if isinstance(value, Fault):
        return value
    if isinstance(value, list | tuple):
        wrong = Fault(WRONG_LENGTH, f"{name} has {len(value):,} values, not {length:,}")
        return None if len(value) == length else wrong
    if is_missing(value):
        return Fault(MISSING, f"{name} has no value")
    return Fault(WRONG_TYPE, f"{name} is {shown(value)}, not a vector of {length:,} numbers")


def _categories(
    values: Sequence[Any], name: str, declared: bool, faults: Faults, as_spelt: Container[str]
) -> Rows:
    known = {
        text: _label(text, name, declared, as_spelt)
        for text in {v for v in values if type(v) is str}
    }
    labels = [known[v] if type(v) is str else _label(v, name, declared, as_spelt) for v in values]
    for at, label in enumerate(labels):
        if type(label) is Fault:
            faults.setdefault(at, label)
            labels[at] = ""
    return np.array(labels, dtype=object).reshape(-1, 1)


def _label(value: Any, name: str, declared: bool, as_spelt: Container[str]) -> str | Fault:
    """A fraction among text is a measurement: as a category of its own it would hide any change."""
    label = category(value, name, declared)
    if isinstance(label, Fault):
        return label
    amount = None if declared else as_number(label)
    if amount is None or not math.isfinite(amount) or amount.is_integer():
        return label if label in as_spelt else plain_label(label)
    advice = "reset the monitor if it is a measurement, or name it in categories"
    return Fault(WRONG_TYPE, f"{name} is {shown(value)}, but has held text; {advice}")
