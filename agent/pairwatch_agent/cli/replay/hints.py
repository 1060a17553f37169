"""What the first records of a file say about the question that was asked of it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from pairwatch_agent.cli.init.streams import metric_of, unit_of
from pairwatch_agent.config import Definition
from pairwatch_agent.files.nested import NestedColumn
from pairwatch_agent.records.values import is_missing, shown

_LISTED = 8


def of(definition: Definition, records: Sequence[Any]) -> Iterator[str]:
    """Notes on metrics that were pooled, and on users that were taken for independent rows."""
    read = {path.casefold() for path in definition.paths}
    if (metric := metric_of(records)) and metric.casefold() not in read:
        yield f"several metrics were pooled{values_of(metric, records)}; choose one with a filter"
    join = definition.join
    if join and join.arm and join.by == "arrival" and definition.unit is None:
        arms = NestedColumn(join.arm).pluck(records)
        if any(arms) and (unit := unit_of(records, arms)):
            yield (
                f"values of {unit} repeat; if they were what was assigned to an arm, "
                "name that column as the unit, or false alarms are likely"
            )


def values_of(name: str, records: Sequence[Any]) -> str:
    """The commonest values of a column, to end a message with."""
    found = Counter(shown(v) for v in NestedColumn(name).pluck(records) if not is_missing(v))
    listed = ", ".join(value for value, _ in found.most_common(_LISTED))
    return f"; {name} holds {listed}{' and more' * (len(found) > _LISTED)}" if found else ""
