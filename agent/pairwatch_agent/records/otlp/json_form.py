"""OTLP's JSON, decoded to objects that read like its Protobuf messages."""

from collections.abc import Collection, Sequence
from typing import Any

import msgspec
from msgspec import Struct, field

from pairwatch_agent.records.otlp.values import mapping, plain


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


decode = msgspec.json.Decoder(_Traces, strict=False).decode


def convert(value: Any) -> _Traces:
    """The same of decoded JSON. Raises ValidationError."""
    return _Traces(()) if value == {} else msgspec.convert(value, _Traces, strict=False)


def columns(spans: Sequence[_Span], names: Collection[str]) -> dict[str, list[Any]]:
    """For each name, that attribute of every span."""
    found: dict[str, list[Any]] = {name: [None] * len(spans) for name in names}
    for at, span in enumerate(spans):
        for pair in span.attributes:
            if pair.key in found:
                found[pair.key][at] = pair.value.string_value or plain(pair.value)
    return found


def attributes(span: _Span) -> dict[str, Any]:
    return mapping(span.attributes)
