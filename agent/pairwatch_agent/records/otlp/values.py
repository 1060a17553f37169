"""Attributes as JSON values."""

import base64
from typing import Any


def mapping(pairs: Any) -> dict[str, Any]:
    return {pair.key: plain(pair.value) for pair in pairs}


def plain(value: Any) -> Any:
    """What an `AnyValue` holds."""
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return list(map(plain, value.array_value.values))
    if kind == "kvlist_value":
        return mapping(value.kvlist_value.values)
    if kind == "bytes_value":
        return base64.b64encode(value.bytes_value).decode()
    return kind and getattr(value, kind)
