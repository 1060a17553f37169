"""Finding the header and the separator of a table, by the names that are wanted from it."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pairwatch_agent.files.names import Names
from pairwatch_agent.files.request import Unreadable

MAX_TITLE_LINES = 100
MAX_FILE_COLUMNS = 100_000
ONE_COLUMN = "\x1f"
_SEPARATORS = ",\t;|"
_COMMENT = re.compile(r"^# *")  # numpy.savetxt writes the header as a comment.


class Header(NamedTuple):
    """The row that names the columns."""

    names: Names
    separator: str
    end: int
    """How many lines the title and the header take."""
    fits: bool
    """Whether the rows under it have as many fields."""


def split(lines: Iterable[str], separator: str) -> Any:
    """A `csv.reader` of these lines."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_header(lines: Sequence[str], wanted: Sequence[str], separator: str | None) -> Header:
    """The first row that has the wanted names and fits the rows below, or else the likeliest."""
    best, best_score = None, None
    for header in _candidates(lines, separator):
        found = sum(name in header.names for name in wanted)
        several = header.separator != ONE_COLUMN
        if found == len(wanted) and header.fits and several:
            return header
        score = (found, header.fits and several, header.separator != " ", header.fits)
        if best_score is None or score > best_score:
            best, best_score = header, score
    if best is None:
        raise Unreadable(f"there is no header in the first {MAX_TITLE_LINES} lines")
    return best


def _candidates(lines: Sequence[str], given: str | None) -> Iterator[Header]:
    filled = (at for at, line in enumerate(lines) if line.strip(_SEPARATORS + ' "\n'))
    for at in itertools.islice(filled, MAX_TITLE_LINES):
        line = _COMMENT.sub("", lines[at])
        present = [mark for mark in _SEPARATORS if mark in line + _continuation(lines, at)]
        for separator in [given] if given else [*(present or [" "]), ONE_COLUMN]:
            reader = split([line, *lines[at + 1 : at + 30]], separator)
            names, end = next(reader), at + reader.line_num
            if len(names) > MAX_FILE_COLUMNS:
                raise Unreadable(f"line {at + 1} has more than {MAX_FILE_COLUMNS:,} columns")
            below = list(itertools.islice(filter(any, reader), 5))
            fitting = sum(len(row) == len(names) or _used(row) == _used(names) for row in below)
            fits = 2 * fitting >= len(below)
            if given or separator == ONE_COLUMN or (_used(names) > 1 and separator == " " and fits):
                yield Header(Names(names), separator, end, fits)
            elif separator != " " and len(names) > 1:
                yield Header(Names(names), separator, end, fits and _used(names) > 1)


def _continuation(lines: Sequence[str], at: int) -> str:
    """The next line, if a quoted name runs on into it."""
    return "".join(lines[at + 1 : at + 2]) if lines[at].count('"') % 2 else ""


def _used(row: Sequence[str]) -> int:
    """The length of a row without the blank fields at its end."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)
