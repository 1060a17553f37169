"""The spellings of `start_at`."""

import tomllib

import pytest

from pairwatch_agent.config.document import Table
from pairwatch_agent.config.start import Start, parse_start
from pairwatch_agent.errors import UserError

MARCH = 1_772_323_200  # 2026-03-01T00:00:00Z


def parsed(text):
    return parse_start(Table(tomllib.loads(f"start_at = {text}"), "", ["start_at"]))


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ('"earliest"', Start()),
        ('"Latest"', Start(latest=True)),
        *((f'"{span}"', Start(span=5400)) for span in ("90m", "1h30m", "-1.5h", "90 minutes ago")),
        ("2026-03-01", Start(time=MARCH)),
        ('"2026-03-01"', Start(time=MARCH)),
        ("2026-03-01T01:00:00+01:00", Start(time=MARCH)),
        ('"2026-03-01 00:00:09Z"', Start(time=MARCH + 9)),
    ],
)
def test_each_spelling_is_read(text, start):
    assert parsed(text) == start


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('"lates"', "did you mean 'latest'"),
        ("2026-03-01T09:00:00", "needs a time zone"),
        ('"2026-03-01 09:00"', "needs a time zone"),
        ('"0s"', "above 0"),
        ('"1e30h"', "at most 30 years"),
        *((text, "a span back") for text in ("3600", '"3600"', "true", '""', "09:00:00", "[]")),
    ],
)
def test_what_is_in_doubt_is_refused(text, cause):
    with pytest.raises(UserError, match=cause):
        parsed(text)
