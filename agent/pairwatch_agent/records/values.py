"""What one value of a record means: a number, a category, or a reason to skip the record."""

import math
import re
import reprlib
import unicodedata
from datetime import UTC, date, datetime, time
from functools import lru_cache
from typing import Any

import numpy as np

from pairwatch.rows.durations import milliseconds
from pairwatch.rows.layout import MAX_COLUMNS, MAX_MAGNITUDE
from pairwatch_agent.records.rejections import (
    MISSING,
    OUT_OF_RANGE,
    WRONG_LENGTH,
    WRONG_TYPE,
    Fault,
)

MAX_CATEGORY_LENGTH = 1_000

_BOOLEANS = {"true": 1.0, "false": 0.0}
_ABSENT = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "(null)", "none", "nil"}
    | {"undefined", "missing", "(blank)", "\\n", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "?"}
    | {"#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_LONGEST_TIME = 80
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+")
_LONG_FRACTION = re.compile(r"-?[0-9]+\.[0-9]{8,}")
_brief = reprlib.Repr()
_brief.maxlevel, _brief.maxstring = 2, 60


def shown(value: Any) -> str:
    """A value as a message quotes it: short, and with control characters escaped."""
    try:
        return _brief.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits.
        return "a huge integer"


def is_missing(value: Any) -> bool:
    """Whether this is null, NaN, a blank or a usual spelling of them."""
    if isinstance(value, str):
        return value.strip().lower() in _ABSENT
    return value is None or (isinstance(value, float) and math.isnan(value))


def as_float(value: Any) -> float | None:
    """The number that a value is or spells, of whatever size, or None."""
    if isinstance(value, str):
        if "_" in value:  # Python would read the label 2024_01 as 202401.
            return None
        value = _BOOLEANS.get(value.strip().lower(), value)
    try:
        return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None


def as_time(value: Any) -> float | None:
    """A duration in milliseconds, or a time in Unix seconds; None for anything else.

    A time without a zone is in UTC, so that every machine reads it alike.

    >>> as_time("1.5s"), as_time("1970-01-01T00:01:00Z"), as_time("15")
    (1500.0, 60.0, None)
    """
    if isinstance(value, str):
        return _time_in_text(value) if len(value) <= _LONGEST_TIME else None
    if isinstance(value, date | time):
        return _time_in_text(value.isoformat())
    return milliseconds(value)


def as_number(value: Any) -> float | None:
    """The number that a value is, spells or measures, or None."""
    plain = as_float(value)
    return as_time(value) if plain is None else plain


@lru_cache(maxsize=16_384)
def _time_in_text(text: str) -> float | None:
    if not _DATE.match(text := text.strip()):
        return milliseconds(text)
    # Go ends a time with the name of its zone, after the offset.
    text = re.sub(r" ([+-]\d{4}) \w+$", r"\1", text).removesuffix(" UTC").replace("/", "-")
    try:
        moment = datetime.fromisoformat(text.upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def number(value: Any, name: str) -> float | Fault:
    """A value as a number that a monitor takes.

    >>> number(" 1.5", "x"), number("n/a", "x").reason, number(10**400, "x").reason
    (1.5, 'missing', 'out_of_range')
    """
    if isinstance(value, Fault):
        return value
    if isinstance(value, list | tuple) and len(value) > MAX_COLUMNS:
        return Fault(
            WRONG_LENGTH, f"{name} has {len(value):,} values; the limit is {MAX_COLUMNS:,}"
        )
    result = math.nan if is_missing(value) else as_number(value)
    if result is None:
        return Fault(WRONG_TYPE, f"{name} is {shown(value)}, not a number")
    if math.isnan(result):
        return Fault(MISSING, f"{name} has no value")
    if abs(result) > MAX_MAGNITUDE:
        return Fault(OUT_OF_RANGE, f"{name} is {shown(value)}; the limit is {MAX_MAGNITUDE:g}")
    return result


def category(value: Any, name: str, declared: bool) -> str | Fault:
    """A value as a category. 200, 200.0 and "200" are the same one.

    Where the user has `declared` the column to hold categories, "NA" and "none" are two of them.
    """
    if isinstance(value, str):
        if len(value) > MAX_CATEGORY_LENGTH:
            return Fault(WRONG_LENGTH, f"{name} is longer than {MAX_CATEGORY_LENGTH:,} characters")
        label = " ".join(unicodedata.normalize("NFC", value).split())
        if not label or (not declared and is_missing(label)):
            return Fault(MISSING, f"{name} has no value")
        return label.lower() if label.lower() in _BOOLEANS else label
    if isinstance(value, bool):
        return str(value).lower()
    result = number(value, name)
    if isinstance(result, Fault):
        wrong = Fault(WRONG_TYPE, f"{name} is {shown(value)}, not a category")
        return wrong if result.reason == WRONG_TYPE else result
    if isinstance(value, int):
        return str(value)
    return str(int(result)) if result.is_integer() else repr(result)


def plain_label(label: str) -> str:
    """A category without the decimals that a float's way through a file or single precision adds.

    Other zeros stay, since "1.10" may be a version.

    >>> [plain_label(text) for text in ("200.0", "0.10000000149011612", "1.10")]
    ['200', '0.1', '1.10']
    """
    if "." not in label:
        return label
    if whole := _WHOLE.fullmatch(label):
        return whole[1]
    if _LONG_FRACTION.fullmatch(label) and abs(exact := float(label)) < 1e15:
        single = np.float32(exact)
        return f"{float(str(single)) if float(single) == exact else exact:.15g}"
    return label
