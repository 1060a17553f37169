"""How a value is laid out as records of the state topic.

Format 1. A key is `pairwatch FORMAT VERSION WRITE_ID PIECE PIECES NAMESPACE/NAME` in UTF-8. The
pieces, joined, are a CRC-32 as 4 big-endian bytes, then the value in zlib's format. The CRC is of
`VERSION NAMESPACE/NAME` and those compressed bytes. No key is ever written twice, so compaction
removes only what has been given a tombstone.
"""

import re
import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pairwatch import StateError
from pairwatch_agent.stored import check_format

FORMAT = 1
MARKER = b"pairwatch sync"
"""The key of a tombstone that is written only to be read back."""
_FORMAT = re.compile(rb"pairwatch (\d{1,9}) ")
_KEY = re.compile(r"pairwatch \d+ (\d{1,18}) (\w+) (\d{1,9}) (\d{1,9}) ([^/]*)/(.*)", re.DOTALL)


class ValueId(NamedTuple):
    """Which value a record belongs to. `write_id` tells apart two tries at one version."""

    namespace: str
    name: str
    version: int
    write_id: str


@dataclass(eq=False)
class Entry:
    """A whole value. It is checked and unpacked only by those who need it."""

    id: ValueId
    packed: bytes
    memo: dict[str, Any] = field(default_factory=dict)
    """What readers have made of it."""

    def value(self) -> bytes:
        body = self.packed[4:]
        if self.packed[:4] != _checksum(self.id, body):
            raise StateError(f"its record {self.id.name!r} fails its checksum")
        return zlib.decompress(body)


def split(value_id: ValueId, value: bytes, size: int) -> list[tuple[bytes, bytes]]:
    """Keys and values, none of the latter longer than `size`."""
    body = zlib.compress(value, 1)
    packed = _checksum(value_id, body) + body
    cuts = range(0, len(packed), size)
    namespace, name, version, write_id = value_id
    head, tail = f"pairwatch {FORMAT} {version} {write_id}", f"{namespace}/{name}"
    return [
        (f"{head} {piece} {len(cuts)} {tail}".encode(), packed[at : at + size])
        for piece, at in enumerate(cuts)
    ]


def parse(key: bytes) -> tuple[ValueId, int, int] | None:
    """The value's id, the piece and the number of pieces; None for another program's key."""
    if found := _FORMAT.match(key):
        check_format(int(found[1]), FORMAT)
    if (match := _KEY.fullmatch(key.decode(errors="replace"))) is None:
        return None
    version, write_id, piece, pieces, namespace, name = match.groups()
    return ValueId(namespace, name, int(version), write_id), int(piece), int(pieces)


def _checksum(value_id: ValueId, body: bytes) -> bytes:
    head = f"{value_id.version} {value_id.namespace}/{value_id.name}".encode()
    return zlib.crc32(body, zlib.crc32(head)).to_bytes(4)
