"""OpenTelemetry's batches of spans, in Protobuf or JSON, as one row for each span."""

import base64
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from itertools import repeat
from operator import attrgetter
from typing import Any

import msgspec
from msgspec import Struct, field

from pairwatch_agent.errors import UserError
from pairwatch_agent.records import decoding, paths, projection
from pairwatch_agent.records.projection import WHOLE, Fields
from pairwatch_agent.records.rejections import INVALID_PAYLOAD, Fault

_KINDS = dict(enumerate(("unspecified", "internal", "server", "client", "producer", "consumer")))
# The protocol's JSON has enums as numbers, but Protobuf's own encoder writes their names.
_KIND_NAMES: dict[Any, str] = _KINDS | {
    f"SPAN_KIND_{name.upper()}": name for name in _KINDS.values()
}
_ERRORS = frozenset((2, "STATUS_CODE_ERROR"))
_TIMES = attrgetter("start_time_unix_nano", "end_time_unix_nano")
_FIX = 'format = "otlp" needs a topic of traces, with the encoding otlp_proto or otlp_json'

_COLUMNS: dict[str, Callable[[Sequence[Any]], list[Any]]] = {
    "name": lambda spans: [span.name for span in spans],
    # Subtracted as integers: a float cannot hold a time to the nanosecond.
    "duration_ms": lambda spans: [
        (end - start) / 1e6 if 0 < start <= end else None for start, end in map(_TIMES, spans)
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


class _Json(Struct, rename="camel"):
    """The JSON form of a message, under the names that its Protobuf class has."""


class _Value(_Json):
    string_value: str | None = None
    bool_value: bool | None = None
    int_value: int | None = None
    double_value: float | None = None
    bytes_value: bytes | None = None
    array_value: "_Array | None" = None
    kvlist_value: "_Pairs | None" = None

    def WhichOneof(self, _: str) -> str | None:
        return next((n for n in self.__struct_fields__ if getattr(self, n) is not None), None)


class _Pair(_Json):
    key: str = ""
    value: _Value = field(default_factory=_Value)


class _Array(_Json):
    values: tuple[_Value, ...] = ()


class _Pairs(_Json):
    values: tuple[_Pair, ...] = ()


class _Status(_Json):
    code: int | str = 0


class _Span(_Json):
    trace_id: str = ""
    name: str = ""
    kind: int | str = 0
    start_time_unix_nano: int = 0
    end_time_unix_nano: int = 0
    attributes: tuple[_Pair, ...] = ()
    status: _Status = field(default_factory=_Status)


class _Scope(_Json):
    spans: tuple[_Span, ...] = ()


class _Resource(_Json):
    attributes: tuple[_Pair, ...] = ()


class _ResourceSpans(_Json):
    scope_spans: tuple[_Scope, ...] = ()
    resource: _Resource = field(default_factory=_Resource)


class _Traces(_Json):
    resource_spans: tuple[_ResourceSpans, ...]


_decode = msgspec.json.Decoder(_Traces, strict=False).decode


@cache
def protobuf_class() -> Any:
    """The class of a batch. Raises UserError without the extra."""
    try:
        from opentelemetry.proto.trace.v1.trace_pb2 import TracesData
    except ImportError:
        raise UserError("needs: pip install 'pairwatch[otlp]'") from None
    return TracesData


def rows(record: Any, fields: Fields = None) -> list[Any] | Fault:
    """The spans of a record's bytes, or of its decoded JSON."""
    traces = _parse(record) if record is None or type(record) is bytes else _convert(record)
    if isinstance(traces, Fault):
        return traces
    build = cut.rows if (cut := _projection(fields)) else _whole
    found: list[Any] = []
    for batch in traces.resource_spans:
        spans: list[Any] = []
        for scope in batch.scope_spans:
            if len(found) + len(spans) + len(scope.spans) > decoding.MAX_ROWS:
                return decoding.too_many_rows()
            spans += scope.spans[:]  # Protobuf slices faster than it iterates.
        if spans:
            found += build(spans, batch.resource.attributes)
    return found


def blank(fields: Fields) -> Any:
    """A row without values, of the same kind as the others."""
    return cut.kind() if (cut := _projection(fields)) else {}


def _parse(record: bytes | None) -> Any:
    if record and len(record) > decoding.MAX_RECORD_BYTES:
        return decoding.too_large(record)
    # Protobuf begins with the tag of its one field, which is also a line end.
    binary = record == b"" or (record is not None and record.startswith(b"\n"))
    if binary:
        with suppress(Exception):  # Protobuf's error class cannot be imported without the extra.
            return _checked(protobuf_class().FromString(record))
    with suppress(msgspec.MsgspecError, RecursionError, TypeError, ValueError):
        return _decode(record or b"")
    value = decoding.decode_one(record)
    if not isinstance(value, Fault):
        return _convert(value)
    if record and not record.lstrip().startswith(b'{"'):
        return Fault(INVALID_PAYLOAD, f"it is neither Protobuf nor JSON that holds spans; {_FIX}")
    return value


def _checked(traces: Any) -> Any:
    """Logs and metrics have the same outer fields, and would parse as spans without an error."""
    for batch in traces.resource_spans:
        for scope in batch.scope_spans:
            if scope.spans and (len(scope.spans[0].trace_id), len(scope.spans[0].span_id)) != (
                16,
                8,
            ):
                return Fault(INVALID_PAYLOAD, f"it holds logs or metrics, not spans; {_FIX}")
    return traces


def _convert(value: Any) -> Any:
    try:
        return _Traces(()) if value == {} else msgspec.convert(value, _Traces, strict=False)
    except (msgspec.ValidationError, RecursionError) as error:
        return Fault(INVALID_PAYLOAD, f"it holds no readable spans ({str(error)[:200]}); {_FIX}")


def _whole(spans: Sequence[Any], resource: Any) -> Iterable[Any]:
    columns = [column(spans) for column in _COLUMNS.values()]
    columns += [[_attributes(s.attributes) for s in spans], [_attributes(resource)] * len(spans)]
    return (dict(zip(NAMES, cells, strict=True)) for cells in zip(*columns, strict=True))


class _Projection:
    """Rows with only some fields. An attribute stands under the one key that spells its path."""

    def __init__(self, fields: frozenset[str]) -> None:
        self.kind = projection.struct_of(fields)
        self._sources = [_source(key) for key in sorted(fields)]
        self._of_span, self._of_resource = (
            {name for head, name in self._sources if head == wanted and name} for wanted in NESTED
        )

    def rows(self, spans: Sequence[Any], resource: Any) -> Iterable[Any]:
        shared = _some(self._of_resource, resource)
        own = {name: [None] * len(spans) for name in self._of_span}
        if own:
            for at, span in enumerate(spans):
                for pair in span.attributes[:]:
                    if (name := pair.key) in own:
                        own[name][at] = pair.value.string_value or _plain(pair.value)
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
def _projection(fields: Fields) -> _Projection | None:
    return None if fields is None or WHOLE in fields else _Projection(fields)


def _source(key: str) -> tuple[str, str]:
    """The first step of a field, and the attribute's name that the others spell."""
    try:
        head, *rest = (step.key for step in paths.parse(key).steps)
    except ValueError:
        return "", ""
    return head, ".".join(rest)


def _attributes(pairs: Any) -> dict[str, Any]:
    return {pair.key: _plain(pair.value) for pair in pairs}


def _some(names: Collection[str], pairs: Any) -> dict[str, Any]:
    return {pair.key: _plain(pair.value) for pair in pairs if pair.key in names} if names else {}


def _plain(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return list(map(_plain, value.array_value.values))
    if kind == "kvlist_value":
        return _attributes(value.kvlist_value.values)
    if kind == "bytes_value":
        return base64.b64encode(value.bytes_value).decode()
    return kind and getattr(value, kind)
