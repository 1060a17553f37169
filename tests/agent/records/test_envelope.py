"""The paths `@key` and `@headers`."""

from pathlib import Path

import pytest

from pairwatch_agent.records import paths, projection
from pairwatch_agent.records.formats.decoder import Formats
from tests.support.records import messages


def read(texts, value, key=None, headers=None):
    wanted = [paths.parse(text) for text in texts]
    formats = Formats({}, {}, Path())
    formats.fields["t"] = projection.union(path.fields for path in wanted)
    batch, _ = formats.batch("t", messages([value], key=key, headers=headers))
    return [path.pluck(batch.values)[0] for path in wanted]


@pytest.mark.parametrize("beside", [[], ["[0]"]], ids=["projected", "whole"])
@pytest.mark.parametrize(
    ("path", "value", "key", "found"),
    [
        ("@key", {}, b"user-7", "user-7"),
        ("@key", [1], "é".encode(), "é"),
        ("@key.payload.id", {}, b'{"payload": {"id": 7}}', 7),
        ("@key", {}, None, None),
        ("@key", {}, (9).to_bytes(4), "0x00000009"),
        ("@key", {}, b"\xff", "0xff"),
        ("@key", {"@key": 0}, b"outer", 0),
        ('["@key"]', {}, b"outer", None),
        ("a.@key", {"a": {}}, b"outer", None),
        ("@timestamp", {"@timestamp": 5}, b"outer", 5),
        ("@headers.ce_endpoint", {}, None, "canary"),
        ("@headers.x-app.version", {}, None, "2"),
        ("@headers.unset", {}, None, None),
        ("@headers.absent", {}, None, None),
        ("@headers.ce_endpoint", {"@headers": {"ce_endpoint": "own"}}, None, "own"),
    ],
)
def test_a_path_finds_the_key_or_a_header(path, value, key, found, beside):
    headers = [("ce_endpoint", b"old"), ("ce_endpoint", b"canary"), ("x-app.version", b"2")]
    assert read([path, *beside], value, key, [*headers, ("unset", None)])[0] == found


def test_the_key_changes_nothing_for_other_paths():
    assert read(["@key", '["@key"]', "[1]"], [5, 6], b"k") == ["k", None, 6]
