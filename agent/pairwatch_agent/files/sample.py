"""Whole records from all over a file, which may be sorted by arm or by metric."""

import contextlib
from collections import Counter
from typing import Any

from pairwatch_agent.files.decimal_mark import DecimalMark
from pairwatch_agent.files.request import RowBatch, Unreadable
from pairwatch_agent.files.table import DataFile

MAX_SCANNED = 2_000_000
_RUN = 50
"""Records are taken in runs, since every n-th one could be of the same arm."""
_MOST_VALUES = 2**20


def sample(table: DataFile, size: int) -> list[Any]:
    """At most `size` records, in order. A table's row is a record with a key for each column."""
    runs: list[list[Any]] = []
    seen, stride = 0, 1
    for batch in table:
        most = max(2, min(size, _MOST_VALUES // max(_values_in(batch.whole[0]), 1)) // _RUN)
        at = 0
        while at < len(batch.whole):
            number, done = divmod(seen + at, _RUN)
            if number % stride == 0:
                if not done:
                    runs.append([])
                runs[-1] += batch.whole[at : at + _RUN - done]
            if len(runs) > most:
                runs, stride = runs[::2], 2 * stride
            at += _RUN - done
        if (seen := seen + len(batch.whole)) >= MAX_SCANNED:
            break
    rows = [row for run in runs for row in run]
    return rows if table.header is None else _with_numbers(table, rows)


def _values_in(record: Any) -> int:
    return len(repr(record)) // 16


def _with_numbers(table: DataFile, rows: list[list[str]]) -> list[Any]:
    assert table.header is not None
    names = table.header.names.names
    counts, columns = Counter(names), {}
    for at, name in enumerate(names):
        if name and counts[name] == 1:
            column = RowBatch([[row[at] for row in rows]], range(len(rows)))
            # A column whose numbers are in doubt stays text, and need not stop the others.
            with contextlib.suppress(Unreadable):
                DecimalMark([name], [], None, table.is_european).respell(column, rows)
            columns[name] = column.cells[0]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
