"""How the records of a topic become rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pairwatch.errors import suggestion
from pairwatch_agent.records import connect, decoding, paths
from pairwatch_agent.records.each import Each
from pairwatch_agent.records.otlp import rows as otlp
from pairwatch_agent.records.projection import Fields
from pairwatch_agent.records.rejections import TOO_DEEP, Fault

OTLP = "otlp"
BATCH_ROWS = 50_000


class Rows(NamedTuple):
    """The rows of some records. A record that is rejected or has none still takes one place."""

    values: list[Any]
    origins: list[int]
    """For each row, the index of its record."""
    faults: dict[int, Fault]
    empty: set[int]


@dataclass(frozen=True)
class Shape:
    """A `[topics.NAME]` table. Without one, a record is one row."""

    each: tuple[str, ...] = ()
    format: str | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """What stored evidence depends on."""
        return {"format": self.format} if self.format else {"each": sorted(self.each)}

    def misfit(self, texts: Sequence[str]) -> str | None:
        """Why a monitor that reads these paths cannot read such rows, if that is so."""
        wanted = [paths.parse(text) for text in texts]
        if self.format:
            for path in wanted:
                head, *rest = (step.key for step in path.steps)
                if not path.of_message and (head in otlp.NESTED, head in otlp.NAMES) != (
                    bool(rest),
                    True,
                ):
                    names = ", ".join(f"{n}.NAME" if n in otlp.NESTED else n for n in otlp.NAMES)
                    hint = "" if head in otlp.NAMES else suggestion(head, otlp.NAMES)
                    return f"{path.text} is not in a span's row, which has {names}{hint}"
        elif not any(map(self._each.covers, wanted)):
            return (
                f"it reads nothing in {' or '.join(self.each)}, so it would count a record once "
                f"for every element; begin a path with {self.each[0]}, or correct each"
            )
        return None

    def rows(self, records: Iterable[Any], faults: Mapping[int, Fault], fields: Fields) -> Rows:
        """Split decoded records, or for OTLP raw ones too, until there are `BATCH_ROWS` rows."""
        rows = Rows([], [], {}, set())
        for at, record in enumerate(records):
            found = faults.get(at) or self.split(record, fields)
            if isinstance(found, Fault) or not found:
                if isinstance(found, Fault):
                    rows.faults[len(rows.values)] = found
                else:
                    rows.empty.add(len(rows.values))
                found = [otlp.blank(fields) if self.format else {}]
            rows.values.extend(found)
            rows.origins.extend([at] * len(found))
            if len(rows.values) >= BATCH_ROWS:
                break
        return rows

    def split(self, record: Any, fields: Fields) -> list[Any] | Fault:
        try:
            return otlp.rows(record, fields) if self.format else self._each.rows(record)
        except RecursionError:
            return Fault(TOO_DEEP, "it is nested too deeply")

    @cached_property
    def _each(self) -> Each:
        return Each(self.each)


def rows_of(values: Sequence[Any], shape: Shape | None) -> Rows:
    """The rows that the agent would make of JSON values from a file.

    With a shape it may stop early; go on from the value after `origins[-1]`.
    """
    records = map(connect.with_numbers, map(decoding.opened, values))
    if shape:
        return shape.rows(records, {}, None)
    return Rows(list(records), list(range(len(values))), {}, set())


def recognised(record: Any) -> Shape | None:
    """The shape that a decoded or raw record plainly has."""
    if type(record) is bytes or (type(record) is dict and "resourceSpans" in record):
        found = Shape(format=OTLP).split(record, frozenset(["name"]))
        if found and not isinstance(found, Fault):
            return Shape(format=OTLP)
    return None
