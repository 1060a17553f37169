"""Durations in their usual spellings, as numbers of milliseconds."""

import math
import re
from typing import Any

import numpy as np

_MILLISECONDS = {
    **dict.fromkeys(("ns", "nsec", "nanos", "nanosecond"), 1e-6),
    **dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s", "usec"), 1e-3),
    **dict.fromkeys(("micros", "microsecond"), 1e-3),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond"), 1.0),
    **dict.fromkeys(("s", "sec", "second"), 1e3),
    **dict.fromkeys(("m", "min", "minute"), 6e4),
    **dict.fromkeys(("h", "hr", "hour"), 3.6e6),
    **dict.fromkeys(("d", "day"), 8.64e7),
    **dict.fromkeys(("w", "week"), 6.048e8),
}
_MILLISECONDS |= {
    f"{name}s": size for name, size in _MILLISECONDS.items() if name[-1] != "s" and name[1:]
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_PART = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)[\s,]*")
_CLOCK = re.compile(r"(?:(-?\d+)(?: days?,? |\.))?([+-]?)(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_MINUTES = re.compile(r"(\d+):([0-5]\d\.\d+)")
_ISO = re.compile(r"p((?:[\d.]+[wd])*)(?:t((?:[\d.]+[hms])+))?")
_LONGEST = 80


def milliseconds(value: Any) -> float | None:
    """The length of a duration; `None` for anything else, a bare number included.

    It may be Go's, ISO 8601's, a clock's, a number with a unit, or a `timedelta`.

    >>> [milliseconds(text) for text in ("1m30.5s", "PT0.25S", "0:00:02.688", "12 ms", "12")]
    [90500.0, 250.0, 2688.0, 12.0, None]
    """
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "ms"))
    if not isinstance(value, str):
        return 1e3 * value.total_seconds() if hasattr(value, "total_seconds") else None
    text = value.strip()
    # "5M" is five million, or five months, sooner than five minutes.
    if len(text) > _LONGEST or (text.endswith("M") and "T" not in text):
        return None
    text = text.lower()
    if clock := _CLOCK.fullmatch(text):
        days, time_sign, *parts = clock.groups("0")
        time = sum(float(part) * size for part, size in zip(parts, (3.6e6, 6e4, 1e3), strict=True))
        return float(days) * 8.64e7 + (-time if time_sign == "-" else time)
    sign, text = -1 if text.startswith("-") else 1, text[text.startswith(("-", "+")) :]
    if minutes := _MINUTES.fullmatch(text):
        return sign * (float(minutes[1]) * 6e4 + float(minutes[2]) * 1e3)
    if iso := _ISO.fullmatch(text.replace(",", ".")):
        text = "".join(iso.groups(""))
    total = _sum_of_parts(text)
    return sign * total if math.isfinite(total) else None


def _sum_of_parts(text: str) -> float:
    """Parts such as `1h 30m`, each in a smaller unit than the last; NaN for any other text."""
    total, at, last = 0.0, 0, math.inf
    while part := _PART.match(text, at):
        size = _MILLISECONDS.get(part[2], math.nan)
        if not size < last:
            return math.nan
        total, at, last = total + float(part[1]) * size, part.end(), size
    return total if 0 < at == len(text) else math.nan
