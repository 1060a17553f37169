"""A reference file, read whole."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pairwatch_agent.errors import UserError
from pairwatch_agent.files.table import DataFile
from pairwatch_agent.logs import log
from pairwatch_agent.records.columns import Rows, read_arm
from pairwatch_agent.records.inference import SchemaInference, width
from pairwatch_agent.records.rejections import MISSING

MAX_REFERENCE_VALUES = 20_000_000
_VALUES_AT_ONCE = 2**20


class Reference(NamedTuple):
    """The usable rows of a file, (n, d), and the table that knows what was skipped."""

    rows: Rows
    table: DataFile

    @property
    def blank(self) -> int:
        """How many rows were left out for a missing value."""
        return self.table.skipped.get(MISSING, 0)


def load_reference(
    path: str | os.PathLike[str], columns: Sequence[str], categories: Sequence[str] | None = None
) -> Reference:
    """Read a config's reference, or raise UserError. What was skipped or assumed is logged."""
    table = DataFile(path, columns, categories or ())
    rows = read_rows(table)
    for reason, count in table.skipped.items():
        log.warning("%s: skipped %d rows, such as %s", table.name, count, table.examples[reason])
    for note in table.notes:
        log.warning("%s: %s", table.name, note)
    return Reference(rows, table)


def read_rows(table: DataFile) -> Rows:
    """The usable rows of a table. The others are counted in it."""
    inference = SchemaInference(
        [name in table.categories for name in table.columns], takes_text=True
    )
    types = inference.winners()
    parts: list[Rows] = []
    values = 0
    for batch in table:
        if not values:
            inference.add(batch.cells)
            types = inference.winners()
        step = max(1, _VALUES_AT_ONCE // width(types))
        for first in range(0, len(batch.lines), step):
            cells = [column[first : first + step] for column in batch.cells]
            rows, faults = read_arm(cells, table.columns, types)
            for at in sorted(faults):
                table.skip(batch.lines[first + at], *faults[at])
            if len(faults) < len(rows):
                parts.append(np.delete(rows, list(faults), axis=0))
                values += parts[-1].size
        if values > MAX_REFERENCE_VALUES:
            raise UserError(
                f"{table.name}: a reference may hold {MAX_REFERENCE_VALUES:,} values "
                "(rows times columns); use a random sample of it"
            )
    if not parts:
        raise table.unusable()
    return np.concatenate(parts)
