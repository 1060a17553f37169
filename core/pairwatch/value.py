"""Immutable values: how they are declared, and their names in stored state."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(cls: type[T]) -> type[T]:
    """A dataclass that the type checker alone keeps frozen, for those made anew at every chunk.

    One that is frozen at run time takes five times as long to make.
    """
    return dataclass(slots=True)(cls)


class Tag(NamedTuple):
    """How a class is written in stored state."""

    name: str
    kind: type
    fields: Mapping[str, str]
    """The stored name of each field."""
    added: Mapping[str, Any]
    """The defaults of the fields that format 1 began without. At its default one is left out."""


TAGS: dict[str, Tag] = {}
"""The only classes that loading may build."""


def stored(tag: str, *added: str, **names: str) -> Callable[[type[T]], type[T]]:
    """Let a dataclass be stored under `tag`, which never changes.

    `added` lists the fields that came after the class was first released. `names` gives the stored
    name of each field that Python calls otherwise.
    """

    def register(cls: Any) -> Any:
        own = {each.name: each.default for each in fields(cls)}
        defaults = {name: own[name] for name in added}
        TAGS[tag] = Tag(tag, cls, {name: names.get(name, name) for name in own}, defaults)
        return cls

    return register


class Deferred:
    """A tuple of numbers that is worked out when it is first read, and stored as a plain one."""

    __slots__ = ("_numbers", "_work")

    def __init__(self, work: Callable[[], tuple[float, ...]]) -> None:
        self._work = work
        self._numbers: tuple[float, ...] = ()

    def __iter__(self) -> Iterator[float]:
        self._numbers = self._numbers or self._work()
        return iter(self._numbers)
