"""What the agent's stored formats share: how they are read, and how a newer one is refused."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import msgspec

from pairwatch.errors import NewerStateError, StateError
from pairwatch_agent.errors import UserError

T = TypeVar("T")


class Stored(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of stored structs. An unknown field is refused, since the next write would lose it."""


class BlobStore(Protocol):
    """Durable bytes by key, kept beside the checkpoints. Any thread may call it."""

    def load(self, key: str) -> bytes | None:
        """What was last saved under this key, by any replica."""

    def save(self, key: str, data: bytes) -> None:
        """Replace the value, all or nothing. Raises StoreError, which may be WriteConflict."""


def read(data: Any, kind: type[T], decode: Callable[..., Any] = msgspec.convert) -> T:
    """Decode a stored value. Raises NewerStateError for an unknown field, or else StateError."""
    try:
        value: T = decode(data, type=kind)
    except (msgspec.MsgspecError, UnicodeError) as error:
        if str(error).startswith("Object contains unknown field"):
            raise newer(str(error).removeprefix("Object contains ")) from None
        raise StateError(f"its state cannot be read: {error}") from None
    return value


def check_format(found: int, known: int) -> None:
    if found > known:
        raise newer(f"format {found}; this one reads format {known}")


def newer(detail: str) -> NewerStateError:
    return NewerStateError(f"it was saved by a newer release ({detail})")


def upgrade_needed(what: str, error: NewerStateError) -> UserError:
    """The message for newer state. It is sound, so nobody is told to discard it."""
    advice = "It was left untouched: install a newer pairwatch"
    return UserError(f"{what} cannot be used: {error}. {advice}")
