"""How a value is laid out as records of the state topic.

Format 1. A key is `pairwatch FORMAT SERIAL TICKET PIECE PIECES SCOPE/NAME` in UTF-8. The pieces,
joined, are a CRC-32 as 4 big-endian bytes, then the value in zlib's format. The CRC is of
`SERIAL SCOPE/NAME` and those compressed bytes. No key is ever written twice, so compaction removes
only what has been given a tombstone.
"""

import re
import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pairwatch import StateError
from pairwatch_agent.errors import UserError

FORMAT = 1
MARKER = b"pairwatch sync"
"""The key of a tombstone that is written only to be read back."""
_FORMAT = re.compile(rb"pairwatch (\d{1,9}) ")
_KEY = re.compile(r"pairwatch \d+ (\d{1,18}) (\w+) (\d{1,9}) (\d{1,9}) ([^/]*)/(.*)", re.DOTALL)


class Label(NamedTuple):
    """Which value a record belongs to. The ticket tells apart two tries at one serial."""

    scope: str
    name: str
    serial: int
    ticket: str


@dataclass(eq=False)
class Entry:
    """A whole value. It is checked and unpacked only by those who need it."""

    label: Label
    packed: bytes
    memo: dict[str, Any] = field(default_factory=dict)
    """What readers have made of it."""

    def value(self) -> bytes:
        body = self.packed[4:]
        if self.packed[:4] != _checksum(self.label, body):
            raise StateError(f"its record {self.label.name!r} fails its checksum")
        return zlib.decompress(body)


def split(label: Label, value: bytes, size: int) -> list[tuple[bytes, bytes]]:
    """Keys and values, none of the latter longer than `size`."""
    body = zlib.compress(value, 1)
    packed = _checksum(label, body) + body
    cuts = range(0, len(packed), size)
    head, tail = f"pairwatch {FORMAT} {label.serial} {label.ticket}", f"{label.scope}/{label.name}"
    return [
        (f"{head} {piece} {len(cuts)} {tail}".encode(), packed[at : at + size])
        for piece, at in enumerate(cuts)
    ]


def parse(key: bytes) -> tuple[Label, int, int] | None:
    """The label, the piece and the number of pieces; None for another program's key."""
    if (found := _FORMAT.match(key)) and int(found[1]) > FORMAT:
        raise UserError(
            f"it has format {int(found[1])}, from a newer pairwatch; this one reads format "
            f"{FORMAT}. It was left untouched: upgrade pairwatch"
        )
    if (match := _KEY.fullmatch(key.decode(errors="replace"))) is None:
        return None
    serial, ticket, piece, pieces, scope, name = match.groups()
    return Label(scope, name, int(serial), ticket), int(piece), int(pieces)


def _checksum(label: Label, body: bytes) -> bytes:
    head = f"{label.serial} {label.scope}/{label.name}".encode()
    return zlib.crc32(body, zlib.crc32(head)).to_bytes(4)
