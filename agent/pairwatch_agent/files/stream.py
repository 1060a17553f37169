"""The bytes of a file or of standard input, unpacked if they are gzip."""

import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from pairwatch_agent.files.request import Unreadable

CHUNK = 2**18
PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_FOREIGN = {
    b"PK\x03\x04": "is a zip archive or an Excel workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save it as CSV",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; pipe it in: zstdcat FILE | pairwatch replay -",
    b"\xfd7zXZ": "is compressed with xz; pipe it in: xzcat FILE | pairwatch replay -",
    b"BZh91AY": "is compressed with bzip2; pipe it in: bzcat FILE | pairwatch replay -",
    PARQUET: "is Parquet, which can be read only from a plain file, not from a pipe or gzip",
}


class _Rewound(io.BytesIO):
    """A stream that cannot seek, with the bytes already read from it put back."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        super().__init__(head)
        self._rest = rest

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size) or self._rest.read(size or -1)


def chunks(file: BinaryIO) -> Iterator[bytes]:
    """The contents in pieces of at most `CHUNK` bytes. Only the last is shorter."""
    try:
        head, read = file.read(CHUNK), file.read
        if head.startswith(_GZIP):
            read = gzip.GzipFile(fileobj=_Rewound(head, file)).read
            head = read(CHUNK)
        for magic, problem in _FOREIGN.items():
            if head.startswith(magic):
                raise Unreadable(f"it {problem}")
        yield from itertools.chain([head], iter(lambda: read(CHUNK), b""))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise Unreadable(f"the gzip data is damaged or cut short ({error})") from None
