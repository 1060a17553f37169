"""The rows of an Excel workbook as lines of tab-separated text, through openpyxl."""

import itertools
import warnings
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import IO, Any

from pairwatch.errors import suggestion
from pairwatch_agent.files.header import MAX_TITLE_LINES, has_columns
from pairwatch_agent.files.request import Unreadable
from pairwatch_agent.records.values import shown

SEPARATOR = "\t"
MAX_UNPACKED = 2**30
MAX_HELD = 2**27
"""Of the parts that are read whole, such as the strings that all sheets share."""
_MAX_ROWS = 2**20
_ROWS_AT_ONCE = 2 * MAX_TITLE_LINES
_STREAMED = ("xl/worksheets/", "xl/media/", "xl/pivotCache/")


def sheet_lines(
    file: IO[bytes], sheet: str | None, wanted: Sequence[str], notes: list[str]
) -> Generator[list[str], None, None]:
    """Blocks of lines, one for each row of this sheet, or of the first with the wanted columns."""
    try:
        import openpyxl
    except ImportError:
        raise Unreadable("a workbook needs openpyxl: pip install 'pairwatch[excel]'") from None
    _check_size(file)
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles that it does not know.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield from _blocks(_choose(book.worksheets, sheet, wanted, notes))
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever bad XML causes.
        raise Unreadable(f"the Excel workbook is damaged ({error})") from None


def _check_size(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
    held = sum(part.file_size for part in parts if not part.filename.startswith(_STREAMED))
    if held > MAX_HELD or sum(part.file_size for part in parts) > MAX_UNPACKED:
        raise Unreadable(
            f"a workbook may unpack to {MAX_UNPACKED >> 20:,} MiB, of which {MAX_HELD >> 20} MiB "
            "are strings and styles; save the sheet as CSV"
        )


def _choose(sheets: list[Any], name: str | None, wanted: Sequence[str], notes: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            hint = suggestion(name, titles) or f"; the sheets are {shown(titles)}"
            raise Unreadable(f"there is no sheet {shown(name)}{hint}")
        return sheets[titles.index(name)]
    heads = [(s, next(_blocks(s), [])) for s in sheets if s.sheet_state == "visible"]
    filled = [(sheet, head) for sheet, head in heads if any(map(str.strip, head))]
    if not filled:
        raise Unreadable("it is empty, so there is no usable row")
    fitting = [sheet for sheet, head in filled if has_columns(head, wanted, SEPARATOR)]
    chosen = fitting[0] if fitting else filled[0][0]
    if len(filled) > 1 and len(fitting) != 1:
        notes.append(f"only the sheet {shown(chosen.title)} was read (for replay, see --sheet)")
    return chosen


def _blocks(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    rows = sheet.iter_rows(values_only=True)
    for first in itertools.count(0, _ROWS_AT_ONCE):
        with warnings.catch_warnings(action="ignore"):
            block = [_line(row) for row in itertools.islice(rows, _ROWS_AT_ONCE)]
        if first + len(block) > _MAX_ROWS:
            raise Unreadable(f"the sheet has more than the {_MAX_ROWS:,} rows that Excel allows")
        if not block:
            return
        yield block


def _line(row: Sequence[Any]) -> str:
    return SEPARATOR.join(map(_field, row)) + "\n"


def _field(value: Any) -> str:
    if isinstance(value, str):
        return '"' + " ".join(value.split()).replace('"', '""') + '"'
    return "" if value is None else str(value)
