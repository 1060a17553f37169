"""Why a record is rejected. The reasons are public, as labels of a metric."""

from typing import NamedTuple

REASONS = (
    # It cannot be decoded.
    INVALID_JSON := "invalid_json",
    INVALID_PAYLOAD := "invalid_payload",
    SCHEMA_REGISTRY := "schema_registry",
    TOMBSTONE := "tombstone",
    TOO_DEEP := "too_deep",
    TOO_LARGE := "too_large",
    UNKNOWN_SCHEMA := "unknown_schema",
    # Its values make no row.
    MISSING := "missing",
    WRONG_TYPE := "wrong_type",
    WRONG_LENGTH := "wrong_length",
    OUT_OF_RANGE := "out_of_range",
    REFUSED := "refused",
    # It reaches no monitor.
    GROUP_OVERFLOW := "group_overflow",
    EXPIRED := "expired",
)


class Fault(NamedTuple):
    """What is wrong with a record or a value: one of `REASONS`, and words for a person."""

    reason: str
    detail: str


class Rejection(NamedTuple):
    """A `Fault`, with the index of its record in a batch."""

    at: int
    reason: str
    detail: str
