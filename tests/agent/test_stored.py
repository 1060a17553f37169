"""The names in stored state. Users' files hold them, so `stored.txt` never loses a line."""

import importlib
import pkgutil
from pathlib import Path

import msgspec

import pairwatch_agent
from pairwatch_agent.notify.events import SentPosition
from pairwatch_agent.stored import Stored

PINNED = Path(__file__).with_name("stored.txt")


def descendants(kind):
    return [found for child in kind.__subclasses__() for found in (child, *descendants(child))]


def test_the_stored_field_names_are_as_pinned(tmp_path):
    for module in pkgutil.walk_packages(pairwatch_agent.__path__, "pairwatch_agent."):
        importlib.import_module(module.name)
    found = sorted(
        f"{kind.__module__.removeprefix('pairwatch_agent.')}.{kind.__name__} {field.encode_name}"
        + " (optional)" * (not field.required)
        for kind in (*descendants(Stored), SentPosition)
        for field in msgspec.structs.fields(kind)
    )
    (tmp_path / PINNED.name).write_text("\n".join(found) + "\n")
    assert found == PINNED.read_text().splitlines(), f"the names now are in {tmp_path}"
