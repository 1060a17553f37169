"""Records of JSON Lines."""

import re
from collections.abc import Iterator, Sequence

from pairwatch_agent.files.request import VALUES_PER_BATCH, RowBatch, Unreadable
from pairwatch_agent.files.text import NOT_UTF8
from pairwatch_agent.records.decoding import decode, decode_one, opened
from pairwatch_agent.records.rejections import INVALID_JSON
from pairwatch_agent.records.values import shown

# In Shift-JIS, Big5 and GBK, the second byte of a character can be a backslash.
_HALF_A_CHARACTER = re.compile(r"[^\0-\x7f]\\")


def is_jsonl(lines: Sequence[str]) -> bool:
    """Whether a file that begins with these lines is JSON Lines."""
    filled = [text for line in lines[:200] if (text := line.strip())][:10]
    if not filled:
        return False
    first, *others = (decode_one(line.encode()) for line in filled)
    if (
        filled[0].startswith(('{"', "{ ", "{}"))
        or type(first) is list
        or type(opened(first)) is dict
    ):
        return True
    return 2 * sum(type(other) in (dict, list) for other in others) > len(others)


def read_jsonl(blocks: Iterator[list[str]], width: int, notes: list[str]) -> Iterator[RowBatch]:
    """Batches of whole records, of which `width` values each will be taken."""
    size = max(1, VALUES_PER_BATCH // max(width, 1))
    first = 1
    for block in blocks:
        for at in range(0, len(block), size):
            yield _records(block[at : at + size], first + at, NOT_UTF8 in notes)
        first += len(block)


def _records(texts: list[str], first: int, misread: bool) -> RowBatch:
    records, faults = decode(list(map(str.encode, texts)))
    if not faults:
        return RowBatch([], range(first, first + len(texts)), whole=records)
    malformed = []
    for at, fault in sorted(faults.items()):
        if misread and _HALF_A_CHARACTER.search(texts[at]):
            raise Unreadable(
                f"line {first + at:,} is not UTF-8, and seems to be Shift-JIS, GBK or Big5; "
                "save the file as UTF-8, or give replay its --encoding, such as shift_jis"
            )
        if not texts[at].isspace():
            why = shown(texts[at].strip()) if fault.reason == INVALID_JSON else fault.detail
            malformed.append((first + at, f"is not JSON ({why})"))
    kept = [at for at in range(len(texts)) if at not in faults]
    return RowBatch([], [first + at for at in kept], malformed, [records[at] for at in kept])
