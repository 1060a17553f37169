"""Immutable values that are quick to make."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value(cls: type[T]) -> type[T]:
    """A dataclass that the type checker alone keeps frozen, for those made anew at every chunk.

    One that is frozen at run time takes five times as long to make.
    """
    return dataclass(slots=True)(cls)
