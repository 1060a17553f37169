"""The bytes of a file or of standard input, unpacked from whatever they are compressed with."""

import bz2
import gzip
import io
import itertools
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, Literal, NamedTuple

from pairwatch_agent.files.request import Unreadable
from pairwatch_agent.records.values import shown

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CHUNK = 2**18
MAX_LAYERS = 2
MAX_RATIO = 1_000
ANY_RATIO_UP_TO = 2**25
_LEAST_PIECE = 2**4
_PARQUET, _ZIP = b"PAR1", (b"PK\x03\x04", b"PK\x05\x06")
_CODECS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"(\x28\xb5\x2f\xfd|[P-_]\x2a\x4d\x18)", zstd.open),
}
_DAMAGE = EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb"(?s).{257}ustar(\0| {2}\0)": "a tar archive; try: tar -xOf FILE NAME | pairwatch replay -",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "packed with 7-Zip, RAR or LZ4; unpack it first",
    rb"Obj\x01|ARROW1\0": "an Avro or Arrow file; save it as Parquet, CSV or JSON Lines",
    rb"SQLite format 3\0": "an SQLite database; export the table as CSV",
}
_OTHER_WORKBOOKS = {"xl/workbook.bin", "content.xml", "Index/Document.iwa"}
_NOT_DATA = re.compile(r"(?i)(readme|licen[cs]e|notice)\b.*|.*\.(md|pdf|html?)|\..*")


class Contents(NamedTuple):
    """What a file holds: text in `chunks`, or else a `file` that can seek."""

    kind: Literal["text", "parquet", "excel"]
    file: IO[bytes]
    chunks: Iterator[bytes]


@contextmanager
def unpacked(file: IO[bytes]) -> Iterator[Contents]:
    """What is inside all layers of compression. Raises Unreadable, also while it is read."""
    chunks = _chunks(file)
    packed: Callable[[], int] | None = None
    """How many bytes of the outermost layer have been used."""
    with ExitStack() as stack:
        for layer in itertools.count():
            head = next(chunks, b"")
            chunks = itertools.chain([head], chunks)
            if head.startswith((_PARQUET, *_ZIP)) and (layer or not file.seekable()):
                file = stack.enter_context(on_disk(chunks))
            archive = stack.enter_context(_archive(file)) if head.startswith(_ZIP) else None
            codec = next((name for name in _CODECS if re.match(_CODECS[name][0], head)), None)
            if archive and "xl/workbook.xml" in archive.namelist():
                yield Contents("excel", file, chunks)
                return
            if not (archive or codec):
                _refuse_foreign(head)
                yield Contents("parquet" if head.startswith(_PARQUET) else "text", file, chunks)
                return
            if layer == MAX_LAYERS:
                raise Unreadable(f"it is packed more than {MAX_LAYERS} times over; unpack it first")
            if archive:
                packed = packed or file.tell
                inner = stack.enter_context(_member(archive))
            elif codec:
                source = _Reader(chunks)
                packed = packed or source.tell
                inner = stack.enter_context(_CODECS[codec][1](source))
            assert packed is not None
            chunks = _limited(_chunks(inner), codec or "zip", packed)


@contextmanager
def on_disk(chunks: Iterable[bytes]) -> Iterator[IO[bytes]]:
    """These bytes in a temporary file that has no name."""
    with tempfile.TemporaryFile() as file:
        file.writelines(chunks)
        file.seek(0)
        yield file


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(CHUNK), b"")


class _Reader:
    """Chunks as a file, given out in small pieces so that `tell` is near what a codec has used."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._chunk, self._given = chunks, io.BytesIO(), 0

    def read(self, size: int) -> bytes:
        size = min(size, max(_LEAST_PIECE, self._given // 256), CHUNK)
        piece = self._chunk.read(size)
        if len(piece) < size:
            self._chunk = io.BytesIO(next(self._chunks, b""))
            piece += self._chunk.read(size - len(piece))
        self._given += len(piece)
        return piece

    def tell(self) -> int:
        return self._given


def _limited(chunks: Iterator[bytes], codec: str, packed: Callable[[], int]) -> Iterator[bytes]:
    """Unpacked chunks. They are held back while they exceed the ratio, so a refusal is quick."""
    held: list[bytes] = []
    size = 0
    try:
        for chunk in chunks:
            held.append(chunk)
            size += len(chunk)
            if size <= MAX_RATIO * packed():
                yield from held
                held = []
            elif size > ANY_RATIO_UP_TO:
                raise _too_dense()
    except _DAMAGE as error:
        raise Unreadable(f"the {codec} data is damaged or cut short ({error})") from None
    yield from held


def _too_dense() -> Unreadable:
    return Unreadable(
        f"it unpacks to over {ANY_RATIO_UP_TO >> 20} MiB and over {MAX_RATIO:,} times its size; "
        "if that is right, unpack it first"
    )


def _refuse_foreign(head: bytes) -> None:
    for magic, problem in _FOREIGN.items():
        if re.match(magic, head):
            raise Unreadable(f"it is {problem}")


def _archive(file: IO[bytes]) -> zipfile.ZipFile:
    """A zip archive whose members can all be unpacked in bounded memory."""
    size = file.seek(0, os.SEEK_END)
    try:
        archive = zipfile.ZipFile(file)
    except (*_DAMAGE, ValueError, NotImplementedError) as error:
        problem = f"the zip archive or Excel workbook is damaged or cut short ({error})"
        raise Unreadable(problem) from None
    members = archive.infolist()
    if sum(member.file_size for member in members) > max(ANY_RATIO_UP_TO, MAX_RATIO * size):
        raise _too_dense()
    if any(member.flag_bits & 1 for member in members):
        raise Unreadable("the zip archive has a password; unpack it first")
    # For other methods, zipfile unpacks without limit whatever one read brings.
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise Unreadable("the zip archive uses another method than deflate; unpack it first")
    return archive


def _member(archive: zipfile.ZipFile) -> IO[bytes]:
    """The one data file of an archive."""
    if _OTHER_WORKBOOKS.intersection(archive.namelist()):
        raise Unreadable("it is an .xlsb, .ods or Numbers workbook; save it as .xlsx or CSV")
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    names = [name for name in files if not _NOT_DATA.fullmatch(PurePosixPath(name).name)]
    if not names:
        raise Unreadable("the zip archive holds no data file")
    if len(names) > 1:
        raise Unreadable(
            f"the zip archive holds {len(names):,} files, such as {shown(names[0])} and "
            f"{shown(names[1])}; choose one: unzip -p FILE NAME | pairwatch replay -"
        )
    try:
        return archive.open(names[0])
    except (*_DAMAGE, ValueError, NotImplementedError) as error:
        raise Unreadable(f"the zip data is damaged or cut short ({error})") from None
