"""A row for each span."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from itertools import repeat
from typing import Any

import msgspec

from pairwatch_agent.records import decoding, paths, projection
from pairwatch_agent.records.otlp import json_form
from pairwatch_agent.records.otlp.values import mapping
from pairwatch_agent.records.projection import WHOLE, Fields
from pairwatch_agent.records.rejections import INVALID_PAYLOAD, Fault

_KINDS = dict(enumerate(("unspecified", "internal", "server", "client", "producer", "consumer")))
# The protocol's JSON has enums as numbers, but Protobuf's own encoder writes their names.
_KIND_NAMES: dict[Any, str] = _KINDS | {
    f"SPAN_KIND_{name.upper()}": name for name in _KINDS.values()
}
_ERRORS = frozenset((2, "STATUS_CODE_ERROR"))
_FIX = 'format = "otlp" needs a topic of traces, with the encoding otlp_proto or otlp_json'

_COLUMNS: dict[str, Callable[[Sequence[Any]], list[Any]]] = {
    "name": lambda spans: [span.name for span in spans],
    # Subtracted as integers: a float cannot hold a time to the nanosecond.
    "duration_ms": lambda spans: [
        (end - start) / 1e6
        if 0 < (start := span.start_time_unix_nano) <= (end := span.end_time_unix_nano)
        else None
        for span in spans
    ],
    "error": lambda spans: [span.status.code in _ERRORS for span in spans],
    "kind": lambda spans: [_KIND_NAMES.get(span.kind) for span in spans],
    "trace_id": lambda spans: [
        (own.lower() if type(own := span.trace_id) is str else own.hex()) for span in spans
    ],
}
NESTED = ("attributes", "resource")
NAMES = (*_COLUMNS, *NESTED)
"""What a row holds."""


@cache
def protobuf_form() -> Any:
    """The module that reads Protobuf, or None without the extra."""
    try:
        from pairwatch_agent.records.otlp import protobuf_form
    except ImportError:
        return None
    return protobuf_form


def rows(record: Any, fields: Fields = None) -> list[Any] | Fault:
    """The spans of a record's bytes, or of its decoded JSON."""
    builder = _builder(fields)
    form, traces = _parse(record, builder.reads_attributes)
    if isinstance(traces, Fault):
        return traces
    found: list[Any] = []
    for batch in traces.resource_spans:
        spans: list[Any] = []
        for scope in batch.scope_spans:
            if len(found) + len(spans) + len(scope.spans) > decoding.MAX_ROWS:
                return decoding.too_many_rows()
            spans += scope.spans[:]  # Protobuf slices faster than it iterates.
        if spans:
            found += builder.rows(form, spans, batch.resource.attributes)
    return found


def blank(fields: Fields) -> Any:
    """A row without values, of the same kind as the others."""
    return _builder(fields).kind()


def _parse(record: Any, with_attributes: bool) -> tuple[Any, Any]:
    """The module of the record's form, and its batch or a `Fault`."""
    if record is not None and type(record) is not bytes:
        return json_form, _convert(record)
    if record and len(record) > decoding.MAX_RECORD_BYTES:
        return None, decoding.too_large(record)
    # Protobuf begins with the tag of its one field, which is also a line end.
    form = protobuf_form() if record is not None and record[:1] in b"\n" else None
    if form and (traces := form.decode(record, with_attributes)) is not None:
        if form.holds_spans(traces):
            return form, traces
        return None, Fault(INVALID_PAYLOAD, f"it holds logs or metrics, not spans; {_FIX}")
    with suppress(msgspec.MsgspecError, ValueError):
        return json_form, json_form.decode(record or b"")
    if not isinstance(value := decoding.decode_one(record), Fault):
        return json_form, _convert(value)
    if record and not record.lstrip().startswith(b'{"'):
        value = Fault(INVALID_PAYLOAD, f"it is neither Protobuf nor JSON that holds spans; {_FIX}")
    return None, value


def _convert(value: Any) -> Any:
    try:
        return json_form.convert(value)
    except msgspec.ValidationError as error:
        return Fault(INVALID_PAYLOAD, f"it holds no readable spans ({str(error)[:200]}); {_FIX}")


class _Whole:
    """Builds rows with every field."""

    kind, reads_attributes = dict, True

    def rows(self, form: Any, spans: Sequence[Any], resource: Any) -> Iterable[Any]:
        columns = [column(spans) for column in _COLUMNS.values()]
        columns += [list(map(form.attributes, spans)), [mapping(resource)] * len(spans)]
        return (dict(zip(NAMES, cells, strict=True)) for cells in zip(*columns, strict=True))


class _Projection:
    """Builds rows with only some fields. An attribute stands under the key that spells its path."""

    def __init__(self, fields: frozenset[str]) -> None:
        self.kind = projection.struct_of(fields)
        self._sources = [_source(key) for key in sorted(fields)]
        self._shared = {name for head, name in self._sources if head == "resource"}
        self._own = {name for head, name in self._sources if head == "attributes" and name}
        self.reads_attributes = bool(self._own)

    def rows(self, form: Any, spans: Sequence[Any], resource: Any) -> Iterable[Any]:
        shared = mapping(pair for pair in resource if pair.key in self._shared)
        own = form.columns(spans, self._own) if self._own else {}
        columns: list[Iterable[Any]] = []
        for head, name in self._sources:
            if head in _COLUMNS and not name:
                columns.append(_COLUMNS[head](spans))
            elif head == "attributes" and name:
                columns.append(own[name])
            else:
                columns.append(repeat(shared.get(name) if head == "resource" else None, len(spans)))
        return map(self.kind, *columns)


@lru_cache(maxsize=256)
def _builder(fields: Fields) -> _Whole | _Projection:
    return _Whole() if fields is None or WHOLE in fields else _Projection(fields)


def _source(key: str) -> tuple[str, str]:
    """The first step of a field, and the attribute's name that the others spell."""
    try:
        head, *rest = (step.key for step in paths.parse(key).steps)
    except ValueError:
        return "", ""
    return head, ".".join(rest)
