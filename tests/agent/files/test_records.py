import json
import sys

import pytest

from pairwatch_agent.errors import UserError
from pairwatch_agent.files.reference import load_reference
from tests.agent.files.reading import parquet, read

RECORDS = [
    {"Arm": {"ms": 1.5}, "v": [1, 2], "time [s]": "3", "ok": True, "zone": "eu"},
    {"Arm": {"ms": None}, "v": [1, 2], "time [s]": "3", "ok": True, "zone": "eu"},
    {"Arm": {"ms": 2.5}, "v": [3, 4], "time [s]": "4,5", "ok": False, "zone": "us"},
]


def jsonl(records):
    return "".join(json.dumps(record) + "\n" for record in records)


@pytest.mark.parametrize("write", [jsonl, parquet])
def test_nested_records_are_read_by_path(tmp_path, write):
    rows, table = read(tmp_path, write(RECORDS), ["arm.ms", "v", "v[1]", "time [s]", "OK", "zone"])
    assert rows == [[1.5, 1, 2, 2, 3, 1, "eu"], [2.5, 3, 4, 4, 4.5, 0, "us"]]
    assert table.skipped == {"missing": 1}


@pytest.mark.parametrize("write", [jsonl, parquet])
@pytest.mark.parametrize(("name", "near"), [("zoen", "zone"), ("Arm.msec", "Arm.ms")])
def test_a_wrong_path_lists_the_near_ones(tmp_path, write, name, near):
    with pytest.raises(UserError, match=f"did you mean '{near}'"):
        read(tmp_path, write(RECORDS), [name])


def test_bad_lines_are_skipped_and_counted(tmp_path):
    lines = ['x": 0}', '{"x": 1}', "", '{"x":', '{"x": NaN}', '{"x": 2}', "[" * 50_000, '{"x": 3}']
    rows, table = read(tmp_path, "\n".join(lines), ["x"])
    assert (rows, table.skipped) == ([[1], [2], [3]], {"malformed": 3, "missing": 1})


def test_a_field_may_first_appear_late(tmp_path):
    rows, table = read(tmp_path, '{"w": 1}\n' * 40_000 + '{"x": [1, 2]}\n', ["x"])
    assert (rows, table.skipped) == ([[1, 2]], {"missing": 40_000})


def test_parquet_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    contents = parquet(RECORDS)
    with pytest.raises(UserError, match="Parquet data cannot be read"):
        read(tmp_path, contents[:-20], ["v"])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UserError, match=r"pairwatch\[parquet\]"):
        read(tmp_path, contents, ["v"])


def test_a_reference_logs_what_it_skips(tmp_path, caplog):
    path = tmp_path / "reference.jsonl"
    path.write_text(jsonl(RECORDS))
    reference = load_reference(path, ["Arm.ms"])
    assert (reference.rows.tolist(), reference.blank) == ([[1.5], [2.5]], 1)
    assert "line 2: Arm.ms has no value" in caplog.text
    with pytest.raises(UserError, match="No such file"):
        load_reference(tmp_path / "absent.csv", ["x"])
