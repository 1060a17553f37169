"""Rows of a Parquet file, through pyarrow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from pairwatch_agent.files.names import Names
from pairwatch_agent.files.nested import to_path
from pairwatch_agent.files.request import VALUES_PER_BATCH, RowBatch, Unreadable


@contextmanager
def _opened(file: IO[bytes]) -> Iterator[Any]:
    """A `ParquetFile`. Whatever pyarrow raises while it is read becomes `Unreadable`."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise Unreadable("Parquet needs pyarrow: pip install 'pairwatch[parquet]'") from None
    try:
        yield pyarrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise Unreadable(f"the Parquet data cannot be read ({str(error).strip()})") from None


def read_parquet(file: IO[bytes], wanted: Sequence[str]) -> Iterator[tuple[RowBatch, float]]:
    """Batches of records with the wanted columns, or all, and the share read so far."""
    with _opened(file) as table:
        names = table.schema_arrow.names
        known = Names(names)
        columns = list(dict.fromkeys(names[_top(name, known)] for name in wanted)) or names
        total, first = table.metadata.num_rows, 1
        for rows in table.iter_batches(_batch_rows(table.metadata, columns), columns=columns):
            records = rows.to_pylist()
            lines = range(first, first + len(records))
            first = lines.stop
            yield RowBatch([], lines, whole=records), (first - 1) / total


def _top(name: str, known: Names) -> int:
    """The column of the file that holds this path."""
    steps = to_path(name).steps
    for cut in range(len(steps), 0, -1):
        prefix = "".join(step.written for step in steps[:cut]) if cut > 1 else steps[0].key
        if prefix in known:
            return known.find(prefix)
    raise known.absent(name)


def _batch_rows(metadata: Any, columns: Sequence[str]) -> int:
    """Rows to read at once: fewer where they hold long vectors."""
    if metadata.num_row_groups == 0:
        return 1
    group = metadata.row_group(0)
    chunks = map(group.column, range(group.num_columns))
    prefixes = tuple(f"{column}." for column in columns)
    values = sum(c.num_values for c in chunks if f"{c.path_in_schema}.".startswith(prefixes))
    return max(1, min(2**14, VALUES_PER_BATCH * max(int(group.num_rows), 1) // max(int(values), 1)))
