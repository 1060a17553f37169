"""Finding the header and the separator of a table, by the names that are wanted from it."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pairwatch_agent.files.foreign import refuse_foreign
from pairwatch_agent.files.names import Names
from pairwatch_agent.files.numerals import numeral
from pairwatch_agent.files.request import Dialect, Unreadable
from pairwatch_agent.records.values import is_missing

MAX_TITLE_LINES = 100
MAX_FILE_COLUMNS = 100_000
ONE_COLUMN = "\x1f"
_SEPARATORS = ",\t;|"
_DECIMAL_COMMA = re.compile(r"\d,\d")
_COMMENT = re.compile(r"^# *")  # numpy.savetxt writes the header as a comment.


class Header(NamedTuple):
    """The row that names the columns. Without one, their names are their positions from 1."""

    names: Names
    separator: str
    end: int
    """How many lines the title and the header take."""
    is_written: bool = True


class _Row(NamedTuple):
    """A row that may be the header."""

    names: Names
    separator: str
    start: int
    end: int
    below: list[list[str]]
    fits: bool
    """Whether the rows under it have as many fields."""


def split(lines: Iterable[str], separator: str) -> Any:
    """A `csv.reader` of these lines."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_header(
    lines: Sequence[str], wanted: Sequence[str], dialect: Dialect, notes: list[str]
) -> Header:
    """The first row that has the wanted names and fits the rows below, or else the likeliest."""
    names = () if dialect.header is False else wanted
    row = _likeliest(lines, names, dialect)
    named = bool(names) and all(name in row.names for name in names)
    if not named or row.separator == " ":
        refuse_foreign(lines)
    header = Header(row.names, row.separator, row.end)
    width, line = len(row.names.names), f"line {row.start + 1}"
    by_position = Header(
        Names([str(at + 1) for at in range(width)]), row.separator, row.start, False
    )
    if dialect.header is not None:
        return header if dialect.header else by_position
    are_positions = bool(wanted) and set(wanted) <= set(by_position.names.names)
    taken = f"{line} holds numbers, and was taken for the header (for replay, see --no-header)"
    if not _has_numbers_as_below(row) or (named and not any(map(_is_number, wanted))):
        if named and are_positions:
            notes.append(taken)
        return header
    if (named or not wanted) and _are_in_order(row):
        if _differs_from_below(row) or (named and not are_positions):
            notes.append(taken)
            return header
        if named:
            raise Unreadable(
                f"{line} could be the header or a row of numbers; give the columns names that are "
                "no numbers (for replay, --header or --no-header will do)"
            )
    if not are_positions:
        raise Unreadable(
            f"{line} holds numbers as the rows below it do, so add a header above it, "
            f"or name the columns by their position, from 1 to {width:,}"
        )
    notes.append("it has no header, so its columns were counted from 1")
    return by_position


def has_columns(lines: Sequence[str], wanted: Sequence[str], separator: str) -> bool:
    """Whether some header among these lines has all the wanted names."""
    row = _likeliest(lines, wanted, Dialect(separator=separator))
    return all(name in row.names for name in wanted)


def _likeliest(lines: Sequence[str], wanted: Sequence[str], dialect: Dialect) -> _Row:
    best, best_score = None, None
    begun: set[str] = set()
    """The separators with which a table has begun on an earlier line."""
    for row in _candidates(lines, dialect.separator):
        found = [name for name in wanted if name in row.names]
        several = row.separator != ONE_COLUMN
        if row.separator in begun and not dialect.header and _is_data(row, found):
            continue
        if len(found) == len(wanted) and row.fits and several:
            return row
        if row.fits:
            begun.add(row.separator)
        score = (len(found), row.fits and several, row.separator != " ", row.fits)
        if best_score is None or score > best_score:
            best, best_score = row, score
    if best is None:
        raise Unreadable(f"there is no header in the first {MAX_TITLE_LINES} lines")
    return best


def _candidates(lines: Sequence[str], given: str | None) -> Iterator[_Row]:
    filled = (at for at, line in enumerate(lines) if line.strip(_SEPARATORS + ' "\n'))
    for at in itertools.islice(filled, MAX_TITLE_LINES):
        line = _COMMENT.sub("", lines[at])
        present = [mark for mark in _SEPARATORS if mark in line + _continuation(lines, at)]
        if _DECIMAL_COMMA.search(line):
            present.sort(key=",".__eq__)
        for separator in [given] if given else [*(present or [" "]), ONE_COLUMN]:
            reader = split([line, *lines[at + 1 : at + 30]], separator)
            names, end = next(reader), at + reader.line_num
            if len(names) > MAX_FILE_COLUMNS:
                raise Unreadable(f"line {at + 1} has more than {MAX_FILE_COLUMNS:,} columns")
            below = list(itertools.islice(filter(any, reader), 5))
            fitting = sum(len(row) == len(names) or _used(row) == _used(names) for row in below)
            fits = 2 * fitting >= len(below)
            if given or separator == ONE_COLUMN or (_used(names) > 1 and separator == " " and fits):
                yield _Row(Names(names), separator, at, end, below, fits)
            elif separator != " " and len(names) > 1:
                yield _Row(Names(names), separator, at, end, below, fits and _used(names) > 1)


def _is_data(row: _Row, found: Sequence[str]) -> bool:
    """Whether a row in the midst of a table holds these names as values."""
    repeats = any(cell in others for cell, others in _columns(row)) or not row.below
    return bool(found) and (repeats or any(map(_is_number, found)) or _has_numbers_as_below(row))


def _columns(row: _Row) -> Iterator[tuple[str, list[str]]]:
    """Each cell, with the values under it."""
    below = [cells for other in row.below if (cells := [*map(str.strip, other)]) != row.names.names]
    for at, cell in enumerate(row.names.names):
        yield cell, [cells[at] for cells in below if at < len(cells) and not is_missing(cells[at])]


def _has_numbers_as_below(row: _Row) -> bool:
    """Whether it has a number, and no text on top of a column of numbers."""
    for cell, others in _columns(row):
        is_text = not (_is_number(cell) or is_missing(cell))
        if is_text and 2 * sum(map(_is_number, others)) > len(others):
            return False
    return any(map(_is_number, row.names.names))


def _are_in_order(row: _Row) -> bool:
    """Numbers that name columns, such as years or pandas's 0, 1, 2, only rise or only fall."""
    numbers = [n for name in row.names.names if (n := numeral(name).point) is not None]
    return numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))


def _differs_from_below(row: _Row) -> bool:
    """Whether it is 0, 1, 2 and so on, or has whole numbers on top of nothing but fractions."""
    columns = [(cell, others) for cell, others in _columns(row) if _is_number(cell)]
    if len(columns) > 2 and all(cell == str(at) for at, (cell, _) in enumerate(columns)):
        return True
    return all(c.isdigit() and below and not any(map(_is_whole, below)) for c, below in columns)


def _is_number(text: str) -> bool:
    return numeral(text) != (None, None)


def _is_whole(text: str) -> bool:
    return text.lstrip("+-").isdigit()


def _continuation(lines: Sequence[str], at: int) -> str:
    """The next line, if a quoted name runs on into it."""
    return "".join(lines[at + 1 : at + 2]) if lines[at].count('"') % 2 else ""


def _used(row: Sequence[str]) -> int:
    """The length of a row without the blank fields at its end."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)
