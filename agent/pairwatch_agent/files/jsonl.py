"""Records of JSON Lines."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from pairwatch_agent.files.nested import NestedColumn
from pairwatch_agent.files.request import VALUES_PER_BATCH, RowBatch, Unreadable
from pairwatch_agent.records.values import shown

_BAD = object()


def is_jsonl(lines: Sequence[str]) -> bool:
    """Whether a file that begins with these lines is JSON Lines. Other JSON is refused."""
    filled = [text for line in lines[:200] if (text := line.strip())][:10]
    if not filled:
        return False
    if filled[0] in ("[", "{") or filled[0].replace(" ", "").startswith("[{"):
        fix = "jq -c ." if filled[0] == "{" else "jq -c '.[]'"
        raise Unreadable(
            f"it is JSON, but not one record on each line; try: {fix} FILE | pairwatch replay -"
        )
    records = sum(isinstance(_decode(line), dict | list) for line in filled[1:])
    return filled[0].startswith(('{"', "{ ", "{}")) or (
        isinstance(_decode(filled[0]), list) or 2 * records > len(filled) - 1
    )


def read_jsonl(blocks: Iterator[list[str]], wanted: Sequence[str]) -> Iterator[RowBatch]:
    """Batches of the wanted paths."""
    fields = [NestedColumn(name) for name in wanted]
    size = max(1, VALUES_PER_BATCH // len(fields))
    first = 1
    for block in blocks:
        for at in range(0, len(block), size):
            records, batch = _records(block[at : at + size], first + at)
            batch.cells = [field.pluck(records) for field in fields]
            yield batch
        first += len(block)
    for field in fields:
        field.check()


def _records(texts: list[str], first: int) -> tuple[list[Any], RowBatch]:
    try:
        return list(map(msgspec.json.decode, texts)), RowBatch([], range(first, first + len(texts)))
    except (ValueError, msgspec.DecodeError, RecursionError):
        pass
    records, lines, malformed = [], [], []
    for line, text in enumerate(texts, first):
        if text.isspace():
            continue
        record = _decode(text)
        if record is _BAD:
            malformed.append((line, f"is not JSON ({shown(text.strip())})"))
        else:
            records.append(record)
            lines.append(line)
    return records, RowBatch([], lines, malformed)


def _decode(text: str) -> Any:
    # The standard library is slower, but takes the NaN and Infinity that Python programs write.
    for decode in (msgspec.json.decode, json.loads):
        try:
            return decode(text)
        except (ValueError, msgspec.DecodeError, RecursionError):
            continue
    return _BAD
