"""A config that was pasted from a web page or a word processor."""

import pytest

from pairwatch_agent.config.document import read
from pairwatch_agent.errors import UserError


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('name\N{NBSP}= "a"', "no-break space .* type a plain space"),
        ('name =\N{NBSP}"a"', "no-break space"),
        ('\N{NBSP}\N{NBSP}name = "a"', "no-break space"),
        ('name = "a"\N{ZERO WIDTH SPACE}', "zero width space .* delete it"),
        ("name = \N{LEFT DOUBLE QUOTATION MARK}a\N{RIGHT DOUBLE QUOTATION MARK}", "straight quote"),
        ("limits = [\N{MINUS SIGN}1, 1]", "minus sign .* plain sign"),
    ],
)
def test_a_character_that_only_looks_plain_is_named(tmp_path, line, words):
    (path := tmp_path / "c.toml").write_bytes(f"[[monitor]]\r\n{line}\r\n".encode())
    with pytest.raises(UserError, match=f"line 2, .*{words}"):
        read(path)
