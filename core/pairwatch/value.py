"""Immutable values that are quick to make."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(cls: type[T]) -> type[T]:
    """A dataclass that the type checker alone keeps frozen, for those made anew at every chunk.

    One that is frozen at run time takes five times as long to make.
    """
    return dataclass(slots=True)(cls)


class Deferred:
    """A tuple of numbers that is worked out when it is first read, and stored as a plain one."""

    __slots__ = ("_numbers", "_work")

    def __init__(self, work: Callable[[], tuple[float, ...]]) -> None:
        self._work = work
        self._numbers: tuple[float, ...] = ()

    def __iter__(self) -> Iterator[float]:
        self._numbers = self._numbers or self._work()
        return iter(self._numbers)
