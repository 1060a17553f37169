"""The cells of records that are to wait, as one table, and the faults among them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pairwatch.rows.arrays import Floats
from pairwatch.rows.layout import MAX_COLUMNS
from pairwatch.rows.unpaired import Mask
from pairwatch_agent.pipeline.selection import IndicatorPath, pick
from pairwatch_agent.records.columns import Faults, Rows, read_arm
from pairwatch_agent.records.inference import DECLARED, ColumnType
from pairwatch_agent.records.paths import FieldPath
from pairwatch_agent.records.rejections import Fault
from pairwatch_agent.records.values import category, number

Path = FieldPath | IndicatorPath
_ENOUGH_TO_TELL = 20


class Arm(NamedTuple):
    paths: list[Path]
    types: list[ColumnType]

    @property
    def names(self) -> list[str]:
        return [path.text for path in self.paths]


class TableReader(NamedTuple):
    """Makes tables of floats where every path holds a number, and otherwise of the raw values."""

    arms: list[Arm]
    voting: bool
    """Whether the types may still change. A single record is then refused only if none fits it."""
    takes_text: bool
    grouped: bool

    def read(
        self, records: Sequence[Any], is_y: Mask | None, units: Floats | None = None
    ) -> tuple[Rows, Faults]:
        """Each record is of the arm that `is_y` gives it, or a whole row. Its unit is last."""
        x, y = self.arms[0], self.arms[-1]
        if is_y is None:
            table, faults = self._cells(self._whole(), records, lenient=False)
        elif (x.names, x.types) == (y.names, y.types):
            table, faults = self._cells(x, records, self.voting)
        else:
            table, faults = self._by_arm(records, is_y)
        return (table if units is None else np.column_stack((table, units))), faults

    def unusable(self, records: Sequence[Any], is_y: Mask | None) -> Faults:
        """The records that no type that is still possible would make a row of."""
        if is_y is None:
            return self._cells(self._whole(), records, self.voting)[1]
        return self.read(records, is_y)[1]

    def _whole(self) -> Arm:
        paths = [path for arm in self.arms for path in arm.paths]
        return Arm(paths, [kind for arm in self.arms for kind in arm.types])

    def _by_arm(self, records: Sequence[Any], is_y: Mask) -> tuple[Rows, Faults]:
        places = np.flatnonzero(~is_y), np.flatnonzero(is_y)
        arms = zip(self.arms, places, strict=True)
        found = [self._cells(arm, pick(records, own), self.voting) for arm, own in arms]
        shape = len(records), max(own.shape[1] for own, _ in found)
        table = np.zeros(shape, np.result_type(*(own for own, _ in found)))
        faults: Faults = {}
        for at, (own, own_faults) in zip(places, found, strict=True):
            table[at, : own.shape[1]] = own
            faults |= {int(at[place]): fault for place, fault in own_faults.items()}
        return table, faults

    def _cells(self, arm: Arm, records: Sequence[Any], lenient: bool) -> tuple[Rows, Faults]:
        cells, names = [path.pluck(records) for path in arm.paths], arm.names
        rows, faults = read_arm(cells, names, arm.types)
        plain = not any(arm.types)
        # Types that fit most records will stay. With groups, the rest may be another group's.
        evident = not self.grouped and len(records) >= max(_ENOUGH_TO_TELL, 3 * len(faults))
        if faults and lenient and not evident:
            doubtful, faults = faults, {}
            for at in doubtful:
                columns = zip(cells, names, arm.types, strict=True)
                found = (self._fits_no_type(c[at], n, kind == DECLARED) for c, n, kind in columns)
                if fault := next(filter(None, found), None):
                    faults[at] = fault
            plain = plain and len(faults) == len(doubtful)
        if plain:
            return rows, faults
        lists = (values.tolist() if isinstance(values, np.ndarray) else values for values in cells)
        return np.column_stack([np.fromiter(c, object, len(records)) for c in lists]), faults

    def _fits_no_type(self, value: Any, name: str, declared: bool) -> Fault | None:
        if isinstance(value, list) and 0 < len(value) <= MAX_COLUMNS and not declared:
            results: list[Any] = [number(item, name) for item in value]
        elif declared or (self.takes_text and isinstance(value, str)):
            results = [category(value, name, declared)]
        else:
            results = [number(value, name)]
        return next((result for result in results if isinstance(result, Fault)), None)
