"""Records of JSON that is not one record on each line: an array, or indented objects."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from pairwatch_agent.files.request import RowBatch, Unreadable
from pairwatch_agent.files.text import MAX_LINE
from pairwatch_agent.records.decoding import MAX_DEPTH, decode_one
from pairwatch_agent.records.rejections import TOO_DEEP, Fault
from pairwatch_agent.records.values import shown

_OPENING = re.compile(r"\s*+(?:\[\s*+[{\]]|[\[{][ \t]*+\n)")
_LIST_OF_LISTS = re.compile(r"\s*+\[\s*+\[")
_SPACE = re.compile(r"\s*+")
_BETWEEN = re.compile(r"\s*+,?\s*+")
_SURROGATE = re.compile(r"\\u[dD]")
_decode = json.JSONDecoder().raw_decode


def is_json_array(head: str) -> bool:
    """Whether a text that begins so is for `read_json_array`.

    >>> [is_json_array(head) for head in ('[{"a": 1}', "[[1], [2]]", "[[1], 2]\\n[[3], 4]", "[ms]")]
    [True, True, False, False]
    """
    if not _LIST_OF_LISTS.match(head):
        return bool(_OPENING.match(head))
    first, _, rest = head.strip().partition("\n")
    return not rest or first.count("[") != first.count("]")


def read_json_array(texts: Iterator[str]) -> Iterator[RowBatch]:
    """Batches of whole records, numbered from 1. Only one is ever held in part."""
    text, first, inside = "", 1, False
    for more in itertools.chain(texts, [None]):
        text, at = text + (more or ""), 0
        records: list[Any] = []
        while (start := _end(_BETWEEN if inside else _SPACE, text, at)) < len(text):
            if text[start] == ("]" if inside else "["):
                inside, at = not inside, start + 1
                continue
            try:
                record, end = _record(text, start)
            except RecursionError:
                problem = f"is nested more than {MAX_DEPTH} levels deep"
                raise Unreadable(f"record {first + len(records):,} {problem}") from None
            except ValueError:
                if more is None or len(text) - start > MAX_LINE:
                    raise _broken(first + len(records), text[start:], more is None) from None
                break
            if end == len(text) and more is not None:
                break  # A number may go on in the next text.
            records.append(record)
            at = end
        text = text[at:].lstrip()
        if len(text) > 2 * MAX_LINE:
            raise _broken(first + len(records), text, False)
        yield RowBatch([], range(first, first + len(records)), whole=records)
        first += len(records)
    if inside:
        raise Unreadable(f"the JSON array is cut short after record {first - 1:,}")


def _end(pattern: re.Pattern[str], text: str, at: int) -> int:
    match = pattern.match(text, at)
    return match.end() if match else at


def _record(text: str, start: int) -> tuple[Any, int]:
    """A value and its end. One that the agent might read otherwise is read as the agent would."""
    record, end = _decode(text, start)
    brackets = text.count("[", start, end) + text.count("{", start, end)
    if brackets > MAX_DEPTH or _SURROGATE.search(text, start, end):
        record = decode_one(text[start:end].encode())
        if isinstance(record, Fault):
            raise RecursionError if record.reason == TOO_DEEP else ValueError
    return record, end


def _broken(number: int, text: str, ended: bool) -> Unreadable:
    other = "is cut short" if ended else f"is longer than {MAX_LINE:,} characters"
    return Unreadable(f"record {number:,} is not JSON, or {other} ({shown(text[:50])})")
