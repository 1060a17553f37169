"""Bytes to lines of text, in whatever encoding and with whatever line ends."""

import codecs
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence

from pairwatch_agent.files.request import Unreadable

MAX_LINE = 2**22
NOT_UTF8 = "it is not UTF-8 and was read as Windows-1252 (for replay, --encoding names another)"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp866", "iso8859_2", "koi8_r"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_AS_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def decoded(
    chunks: Iterator[bytes], encoding: str | None, names: Sequence[str], notes: list[str]
) -> Iterator[str]:
    """The text, a piece at a time, with every line end as a newline."""
    head = next(chunks)
    texts = _decode(itertools.chain([head], chunks), _encoding(head, encoding, names), notes)
    count = 0
    try:
        for text in texts:
            count += text.count("\n")
            yield text
    except UnicodeError as error:
        raise Unreadable(
            f"after line {count:,}, {error}; save it as UTF-8, or give replay its --encoding"
        ) from None


def line_blocks(texts: Iterator[str]) -> Iterator[list[str]]:
    """The lines, a block at a time. Each ends in a newline."""
    count, rest = 0, ""
    for text in texts:
        lines = io.StringIO(rest + text, newline="\n").readlines()
        if lines and len(lines[0]) > MAX_LINE:
            raise Unreadable(f"line {count + 1:,} is longer than {MAX_LINE:,} characters")
        rest = lines.pop() if lines and not lines[-1].endswith("\n") else ""
        count += len(lines)
        if "\0" in text:  # Fixed-width exports pad with it.
            lines = [line.replace("\0", "") for line in lines]
        if lines:
            yield lines
    if rest := rest.rstrip("\x1a\0"):  # DOS ends a file with Ctrl-Z.
        yield [rest + "\n"]


def _decode(chunks: Iterator[bytes], encoding: str | None, notes: list[str]) -> Iterator[str]:
    """Text in this encoding; given none, in UTF-8, with stray bytes as Windows-1252."""
    errors = "strict" if encoding else "surrogateescape"
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
    for chunk in itertools.chain(chunks, [b""]):
        text = newlines.decode(chunk, final=not chunk)
        if not text.isascii():
            text = text.replace("\N{BYTE ORDER MARK}", "")  # Joined files have several.
            if encoding is None and _UNDECODED.search(text):
                text = text.translate(_AS_WESTERN)
                if NOT_UTF8 not in notes:
                    notes.append(NOT_UTF8)
        yield text


def _encoding(head: bytes, given: str | None, names: Sequence[str]) -> str | None:
    """The encoding that the file marks, the user gives, or the wanted names reveal."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if given:
        try:
            "".encode(given)
            b"\0\0\0\0".decode(given, "ignore")
        except (LookupError, ValueError):
            raise Unreadable(f"--encoding {given!r} is not known; try cp1252 or utf-16") from None
        return given
    start = head[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in start and len(_CONTROL.findall(start)) > len(start) / 100:
        raise Unreadable("it holds binary data, not CSV, JSON, Parquet or an Excel workbook")
    wanted = [_folded(name) for name in names if not name.isascii()]
    for encoding in ("utf-8", *_CODE_PAGES) if wanted else ():
        text = _folded(head.decode(encoding, "replace"))
        if all(name in text for name in wanted):
            return None if encoding == "utf-8" else encoding
    return None


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
