"""A message's key and headers as text, put into its value for the paths `@key` and `@headers`."""

import re
from collections.abc import Sequence
from typing import Any

from pairwatch_agent.records.paths import as_object
from pairwatch_agent.records.projection import HEADERS, KEY, Fields, Projected, attribute

_CONTROL = bytes({*range(32)} - {*b"\t\n\r"})
_BINARY = re.compile(b"[%s]" % re.escape(_CONTROL))


def attach(
    values: list[Any], messages: Sequence[Any], fields: Fields, origins: Sequence[int] = ()
) -> None:
    """Give each value what `fields` asks of its message, in place.

    `origins` has the index of each value's message, where those are not one to one.
    """
    columns: dict[str, list[Any]] = {}
    if fields and KEY in fields:
        columns[KEY] = _texts([message.key() for message in messages])
    if fields and HEADERS in fields:
        # As in Kafka's own client, the last header of a name counts.
        columns[HEADERS] = [{name: _text(data) for name, data in headers_of(m)} for m in messages]
    for key, column in columns.items():
        _put(values, key, [column[at] for at in origins] if origins else column)


def headers_of(message: Any) -> list[Any]:
    try:
        return list(message.headers() or ())
    except (UnicodeDecodeError, SystemError):  # Kafka does not check that names are UTF-8.
        return []


def _texts(keys: list[Any]) -> list[Any]:
    if None not in keys and (joined := b"".join(keys)).isascii() and not _BINARY.search(joined):
        return list(map(bytes.decode, keys))
    return list(map(_text, keys))


def _text(data: bytes | None) -> str | None:
    """Text as it is, and other bytes in hexadecimal, so that different keys stay different."""
    if data is None:
        return None
    try:
        return f"0x{data.hex()}" if _BINARY.search(data) else data.decode()
    except UnicodeDecodeError:
        return f"0x{data.hex()}"


def _put(values: list[Any], key: str, column: list[Any]) -> None:
    name = attribute(key)
    for at, (value, cell) in enumerate(zip(values, column, strict=True)):
        if isinstance(value, Projected):
            setattr(value, name, cell)
        elif isinstance(value, dict):
            value[key] = cell
        else:
            values[at] = (as_object(value) or {}) | {key: cell}
