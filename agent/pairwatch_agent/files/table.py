"""A data file of any supported kind, as batches of the wanted columns."""

import csv
import itertools
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from pairwatch_agent.errors import UserError
from pairwatch_agent.files.decimal_mark import DecimalMark
from pairwatch_agent.files.delimited import read_delimited
from pairwatch_agent.files.header import MAX_TITLE_LINES, find_header
from pairwatch_agent.files.jsonl import is_jsonl, read_jsonl
from pairwatch_agent.files.parquet import read_parquet
from pairwatch_agent.files.request import MALFORMED, Dialect, RowBatch, Unreadable
from pairwatch_agent.files.stream import CHUNK, PARQUET, chunks
from pairwatch_agent.files.text import MAX_LINE, line_blocks


class DataFile:
    """Reads a file once, as batches, and raises UserError if it cannot. "-" is stdin."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        columns: Sequence[str],
        categories: Sequence[str] = (),
        dialect: Dialect | None = None,
    ) -> None:
        self._path = os.fspath(path)
        self.columns = columns
        self.categories = categories
        self._dialect = dialect or Dialect()
        self._unit = "line"
        self.name = "standard input" if self._path == "-" else self._path
        self.done: float | None = None
        """The share read so far, where the size is known."""
        self.notes: list[str] = []
        """What was assumed or left out, for the user to see."""
        self.skipped: dict[str, int] = {}
        self.examples: dict[str, str] = {}
        """The first skipped row of each reason."""

    def __iter__(self) -> Iterator[RowBatch]:
        with open_data(self._path) as file:
            for batch in self._batches(file):
                for line, problem in batch.malformed:
                    self.skip(line, MALFORMED, f"it {problem}")
                if batch.lines:
                    yield batch

    def skip(self, line: int, reason: str, detail: str) -> None:
        """Count a row that could not be used."""
        self.skipped[reason] = self.skipped.get(reason, 0) + 1
        if reason not in self.examples:
            self.examples[reason] = f"{self._unit} {line:,}: {detail}"

    def unusable(self, where: str = "") -> UserError:
        """The error for a file that gave no row."""
        if not self.skipped:
            return UserError(f"{self.name} has no usable row: there is nothing under the header")
        reason = max(self.examples, key=self.skipped.__getitem__)
        total = sum(self.skipped.values())
        why = f"{total:,} skipped, such as {self.examples[reason]}"
        return UserError(f"{self.name} has no usable row{where}: {why}")

    def _batches(self, file: BinaryIO) -> Iterator[RowBatch]:
        size = _size(file)
        if is_parquet(file):
            self._unit = "row"
            decimal_mark = self._decimal_mark(european=False)
            for batch, done in read_parquet(file, self.columns):
                self.done = done
                decimal_mark.respell(batch)
                yield batch
            return
        batches, decimal_mark = self._text(file)
        for batch in batches:
            self.done = min(1.0, file.tell() / size) if size else None
            decimal_mark.respell(batch)
            yield batch

    def _text(self, file: BinaryIO) -> tuple[Iterator[RowBatch], DecimalMark]:
        blocks = line_blocks(chunks(file), self._dialect.encoding, self.columns, self.notes)
        head: list[str] = []
        for block in blocks:
            head += block
            if len(head) > MAX_TITLE_LINES or sum(map(len, head[1:])) > CHUNK:
                break
        if not head:
            raise Unreadable("it is empty, so there is no usable row")
        if is_jsonl(head):
            records = read_jsonl(itertools.chain([head], blocks), self.columns)
            return records, self._decimal_mark(european=False)
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
        header = find_header(head, self.columns, self._dialect.separator)
        body = itertools.chain([head[header.end :]], blocks)
        rows = read_delimited(body, header, self.columns, self.notes)
        return rows, self._decimal_mark(european=header.separator == ";")

    def _decimal_mark(self, european: bool) -> DecimalMark:
        return DecimalMark(self.columns, self.categories, self._dialect.decimal, european)


def _size(file: BinaryIO) -> int | None:
    """The length of a plain file. A pipe has none."""
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def is_parquet(file: BinaryIO) -> bool:
    """Whether this is a plain file that begins as Parquet does. It is left where it was."""
    if not _size(file):
        return False
    start, head = file.tell(), file.read(len(PARQUET))
    file.seek(start)
    return head == PARQUET


@contextmanager
def open_data(path: str, if_missing: str = "") -> Iterator[BinaryIO]:
    """A file, or stdin for "-". Whatever goes wrong in reading it becomes a UserError."""
    name = "standard input" if path == "-" else path
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
            yield file
    except (Unreadable, csv.Error) as error:
        raise UserError(f"{name}: {error}") from None
    except OSError as error:
        hint = if_missing * isinstance(error, FileNotFoundError)
        raise UserError(f"cannot read {name}: {error.strerror or error}{hint}") from None
