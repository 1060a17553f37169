"""The `[[gate]]` tables: a stream's checks, and the rules for a release."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from pairwatch.errors import suggestion
from pairwatch_agent.config.document import MAX_SECONDS, Table
from pairwatch_agent.config.http import secret
from pairwatch_agent.config.monitors import GATE_KEYS, Definition, parse_gate
from pairwatch_agent.config.start import Start
from pairwatch_agent.errors import UserError

RELEASE_KEYS = ("skip_first", "min_duration", "ignore_warnings", "token", "token_file")
IGNORABLE = ("dependence", "drift", "reference", "units", "unpaired", "unassigned")
"""The kinds of warning that leave a check `within`, and that no other setting is sure to end."""
_STALE_AFTER = 60


@dataclass(frozen=True)
class Gate:
    """One gate of the config file. Times are in seconds."""

    definition: Definition
    skip_first: float = 0.0
    min_duration: float = 0.0
    ignore_warnings: tuple[str, ...] = ()
    token: str | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        return self.definition.name


def parse_gates(top: Table, folder: Path, monitors: tuple[Definition, ...]) -> tuple[Gate, ...]:
    given = top.values.get("gate", [])
    if not (isinstance(given, list) and all(isinstance(values, dict) for values in given)):
        raise UserError("each gate must be under a line [[gate]]")
    gates, names = [], {monitor.name for monitor in monitors}
    for number, values in enumerate(given, 1):
        label = values["name"] if isinstance(values.get("name"), str) else number
        keys = (*GATE_KEYS, *RELEASE_KEYS)
        table = Table({"stale_after": _STALE_AFTER} | values, f"gate {label!r}: ", keys)
        gates.append(gate := _gate(table, folder))
        for definition in (gate.definition, *gate.definition.checks):
            if definition.name in names:
                problem = f"is used twice: a monitor, gate or check is named {definition.name!r}"
                raise table.error("name", problem)
            names.add(definition.name)
    return tuple(gates)


def _gate(table: Table, folder: Path) -> Gate:
    ignored = table.texts("ignore_warnings") if table.values.get("ignore_warnings") != [] else ()
    for kind in ignored:
        if kind not in IGNORABLE:
            problem = f"takes only {', '.join(IGNORABLE)}{suggestion(kind, IGNORABLE)}"
            raise table.error("ignore_warnings", problem)
    return Gate(
        # Nothing is judged before a release, so there is no point in reading a backlog.
        replace(parse_gate(table, folder), start_at=Start(latest=True)),
        _seconds(table, "skip_first"),
        _seconds(table, "min_duration"),
        ignored,
        secret(table, "token", folder) or None,
    )


def _seconds(table: Table, key: str) -> float:
    value = table.values.get(key, 0)
    if type(value) not in (int, float) or not 0 <= value <= MAX_SECONDS:
        raise table.error(key, "must be a number of seconds, 0 or more, without quotes")
    return float(value)
