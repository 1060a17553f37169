import gzip
import tracemalloc

import pytest

from pairwatch_agent.errors import UserError
from pairwatch_agent.files import reference
from pairwatch_agent.files.table import DataFile
from tests.agent.files.reading import read

MEGABYTE = 2**20


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "filler", "message"),
    [
        (b"", b"x", "line 1 is longer than 4,194,304"),
        (b"x,w\n1,2\n", b"\0", "line 3 is longer than 4,194,304"),
        (b'x,w\n1,"', b"a" * 1023 + b"\n", "line 2 opens a quote"),
        (b"", b" " * 1023 + b"\n", "no header"),
    ],
    ids=["header", "row", "quote", "blanks"],
)
def test_a_gigabyte_of_gzip_is_refused_in_little_memory(tmp_path, peak, start, filler, message):
    megabyte = gzip.compress(filler * (MEGABYTE // len(filler)))
    with pytest.raises(UserError, match=message):
        read(tmp_path, gzip.compress(start) + megabyte * 1024, ["x"])
    assert peak() < 80 * MEGABYTE


def test_too_many_columns_are_refused(tmp_path):
    with pytest.raises(UserError, match="more than 100,000 columns"):
        read(tmp_path, "x," * 100_001 + "\n1\n", ["x"])


def test_too_large_a_reference_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "MAX_REFERENCE_VALUES", 3)
    with pytest.raises(UserError, match="a reference may hold 3 values"):
        read(tmp_path, "x,w\n1,2\n3,4\n", ["x", "w"])


@pytest.mark.parametrize(
    ("header", "row"),
    [("x,w\n", "1.5,{}\n"), ("", '{{"x": 1.5, "w": "{}"}}\n')],
    ids=["csv", "jsonl"],
)
def test_memory_does_not_grow_with_the_file(tmp_path, peak, header, row):
    peaks = []
    for count in (2_000, 20_000):
        path = tmp_path / "data"
        path.write_text(header + row.format("a" * 1000) * count)
        tracemalloc.reset_peak()
        assert sum(len(batch.lines) for batch in DataFile(path, ["x"])) == count
        peaks.append(peak())
    assert peaks[1] < 1.1 * peaks[0]
