"""Monitors that the fields' names and types suggest. How the arms differ plays no part in it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pairwatch_agent.cli.init import arms, measures, streams
from pairwatch_agent.cli.init.fields import Field, fields_of, words
from pairwatch_agent.errors import UserError
from pairwatch_agent.records import paths
from pairwatch_agent.records.shapes import Shape, rows_of

_MOST_MONITORS, _MOST_METRICS, _MOST_ROWS = 5, 20, 20_000


class Proposal(NamedTuple):
    """The keys of one `[[monitor]]` or `[[gate]]` but its topic, and the question that it asks."""

    question: str
    keys: dict[str, Any]
    table: str = "monitor"


class Plan(NamedTuple):
    """What to put in a config, and the fields of the rows that it reads."""

    proposals: list[Proposal]
    shape: Shape | None
    fields: list[Field]
    rows: int


class _Measure(NamedTuple):
    """A field to monitor, or one for each arm, and the keys that route its records."""

    name: str
    x: Field
    y: Field | None = None
    routing: Mapping[str, Any] = {}
    metric: str = ""

    @property
    def role(self) -> measures.Role:
        return measures.role(self.x, self.metric)

    @property
    def is_compared(self) -> bool:
        return self.y is not None or "arm" in self.routing

    @property
    def values(self) -> dict[str, Any]:
        sides = {"x": self.x, "y": self.y}
        return {key: measures.value(self.role, own.path) for key, own in sides.items() if own}


def propose(records: Sequence[Any], shape: Shape | None) -> Plan:
    """Monitors for these records, and a gate if two arms have a latency or a status."""
    rows = _rows(records, shape)
    fields = fields_of(rows)
    found = _measures(rows, fields, shape)
    if not (shape or any(m.is_compared for m in found)) and (each := streams.shape_of(rows)):
        elements = _rows(records, each)
        if within := _measures(elements, inner := fields_of(elements), each):
            rows, fields, found, shape = elements, inner, within, each
    if not found:
        seen = ", ".join(f"{field.path} ({field.kind})" for field in fields[:12])
        raise UserError(f"no field holds numbers to monitor; the fields are: {seen or 'none'}")
    found.sort(key=lambda measure: measures.ROLES.index(measure.role))
    named: dict[str, Proposal] = {}
    for proposal in [*map(_monitor, found[:_MOST_MONITORS]), *_gate(found)]:
        stem = "-".join(words(proposal.keys["name"]))[:100] or "monitor"
        name = f"{stem}-{len(named) + 1}" if stem in named else stem
        named[name] = proposal._replace(keys=proposal.keys | {"name": name})
    return Plan(list(named.values()), shape, fields, len(rows))


def _rows(records: Sequence[Any], shape: Shape | None) -> list[Any]:
    values, _, faults, empty = rows_of(records, shape)
    kept = [value for at, value in enumerate(values) if at not in faults and at not in empty]
    return kept[:_MOST_ROWS]


def _measures(rows: list[Any], fields: list[Field], shape: Shape | None) -> list[_Measure]:
    """What can be monitored. Records that mix several metrics are taken a metric at a time."""
    if (path := streams.metric_of(rows)) is None:
        return [m for m in _of_one_metric(rows, fields) if not (shape and shape.misfit([m.x.path]))]
    by_metric = defaultdict(list)
    for row, metric in zip(rows, paths.parse(path).pluck(rows), strict=True):
        if isinstance(metric, str) and metric.strip():
            by_metric[metric].append(row)
    found: list[_Measure] = []
    # Of a load test's many timings, the duration is the whole, and the others are its parts.
    ranked = sorted(by_metric, key=lambda m: ("duration" not in words(m), -len(by_metric[m])))
    for metric in ranked[:_MOST_METRICS]:
        for m in _of_one_metric(by_metric[metric], fields_of(by_metric[metric])):
            m = m._replace(routing={"filter": {path: metric}, **m.routing}, metric=metric)
            if words(m.x.path)[-1:] == ["value"]:
                found.append(m._replace(name=metric))
            elif m.role == "status" and metric == ranked[0]:
                found.append(m)
    return [m for m in found if m.is_compared] or found


def _of_one_metric(rows: list[Any], fields: list[Field]) -> list[_Measure]:
    numeric = [field for field in fields if field.kind in ("number", "vector")]
    return (
        _paired(arms.by_known_word(numeric))
        or _labelled(numeric, fields, rows)
        or _paired(arms.by_parent(numeric) or arms.by_recurring_word(numeric))
        or [_Measure(field.path, _first_number(field)) for field in numeric]
    )


def _monitor(measure: _Measure) -> Proposal:
    x, y, routing = measure.x.path, measure.y, measure.routing
    subject, settings = measures.statistic(measure.role, measure.is_compared)
    x = measure.metric if measure.metric == measure.name else x
    if y:
        question = f"Does {subject.format(y.path)} differ from that of {x}?"
    elif "arm" in routing:
        question = "Does {} differ between {} and {}?".format(subject.format(x), *routing["arms"])
    else:
        question = (
            f"What is {subject.format(x)}? No second arm was recognised, so this only estimates. "
            "To be alerted, add y, a reference file, or limits."
        )
    return Proposal(question, {"name": measure.name, **settings, **measure.values, **routing})


def _gate(found: list[_Measure]) -> Iterator[Proposal]:
    gated = [measure for measure in found if measure.is_compared and measures.checks(measure.role)]
    checks: dict[str, Any] = {}
    for measure in gated:
        for name, settings in measures.checks(measure.role).items():
            if measure.routing == gated[0].routing:
                checks.setdefault(f"check.{name}", settings | measure.values)
    if gated:
        first = gated[0]
        old, new = first.routing["arms"] if first.y is None else (first.x.path, first.y.path)
        question = f"Is {new} good enough to release, against {old}? The limits are only a start."
        yield Proposal(question, {"name": "release", **first.routing, **checks}, "gate")


def _paired(pairs: arms.Pairs) -> list[_Measure]:
    return [
        _Measure(name or "difference", x, y)
        for name, (x, y) in pairs.items()
        if x is not y and _width(x) == _width(y)
    ]


def _labelled(numeric: list[Field], fields: list[Field], rows: list[Any]) -> list[_Measure]:
    if (found := arms.by_label(fields)) is None:
        return []
    path, labels = found
    unit = streams.unit_of(rows, paths.parse(path).pluck(rows))
    routing = {"arm": path, "arms": labels} | ({"unit": unit} if unit else {})
    return [_Measure(f.path, f, routing=routing) for f in numeric if f.path not in (path, unit)]


def _first_number(field: Field) -> Field:
    if field.kind == "number":
        return field
    firsts = [value[0] for value in field.values if isinstance(value, list) and value]
    return Field(f"{field.path}[0]", "number", firsts)


def _width(field: Field) -> int:
    return max((len(v) for v in field.values if isinstance(v, list)), default=0)
