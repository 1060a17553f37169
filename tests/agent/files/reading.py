"""Reading a file of given contents."""

import io

import pyarrow as pa
import pyarrow.parquet as pq

from pairwatch_agent.files.reference import read_rows
from pairwatch_agent.files.request import Dialect
from pairwatch_agent.files.table import DataFile


def parquet(records):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(records), file)
    return file.getvalue()


def read(folder, contents, columns, categories=(), **dialect):
    """The usable rows as lists, and the table that knows what was skipped."""
    path = folder / "data"
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    table = DataFile(path, columns, categories, Dialect(**dialect))
    return read_rows(table).tolist(), table
