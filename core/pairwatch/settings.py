"""A monitor's settings, declared once for Python, the command line and the config file.

This module imports no NumPy or SciPy, so that `--help` stays quick.
"""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from pairwatch.errors import SettingError, suggestion
from pairwatch.registry import REGISTRY
from pairwatch.value import stored

STATISTICS = tuple(REGISTRY)
KERNEL_PATH = re.compile(r"[\w.]+:[\w.<>]+")
MAX_START = 1_000_000
MAX_BLOCK = 10_000

Check = Callable[[Any], Any]


class _Unfit(Exception):
    """A value is not what a setting takes. The message says what it does take."""


def _number(expected: str, fits: Callable[[float], bool] = math.isfinite) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not fits(float(value)):
            raise _Unfit(expected)
        return float(value)

    return check


def _whole(low: int, high: int) -> Check:
    def check(value: Any) -> int:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if not whole or not low <= int(value) <= high:
            raise _Unfit(f"a whole number from {low:,} to {high:,}")
        return int(value)

    return check


def _choice(*words: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            raise _Unfit("one of " + ", ".join(map(repr, words)), suggestion(value, words))
        return value

    return check


def _auto_or(other: Check) -> Check:
    def check(value: Any) -> Any:
        try:
            return value if isinstance(value, str) and value == "auto" else other(value)
        except _Unfit as unfit:
            raise _Unfit(f"'auto' or {unfit.args[0]}") from None

    return check


def _statistic(value: Any) -> str:
    if isinstance(value, str) and (value in STATISTICS or KERNEL_PATH.fullmatch(value)):
        return value
    names = ", ".join(STATISTICS)
    raise _Unfit(f"one of {names}, or 'module:function'", suggestion(value, STATISTICS))


def _limits(value: Any) -> tuple[float, float]:
    expected = "two numbers [low, high] with low < high, of which one may be -inf or inf"
    try:
        # JSON has no infinity, and shows an open end as null.
        ends = zip(value, (-math.inf, math.inf), strict=True)
        low, high = (far if end is None else _number(expected, _any)(end) for end, far in ends)
    except (TypeError, ValueError):
        raise _Unfit(expected) from None
    if not low < high or (math.isinf(low) and math.isinf(high)):
        raise _Unfit(expected)
    return low, high


def _split(value: Any) -> tuple[float, float]:
    expected = "two positive shares, such as [95, 5]"
    try:
        x, y = map(_number(expected, lambda share: 1e-9 < share < 1e9), value)
    except (TypeError, ValueError):
        raise _Unfit(expected) from None
    return x, y


def _any(number: float) -> bool:
    return True


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise _Unfit("true or false")
    return value


def _setting(default: Any, check: Check, text: str) -> Any:
    return field(default=default, metadata={"check": check, "help": text})


_ALPHA = _number("a number from 1e-12 to 0.5", lambda alpha: 1e-12 <= alpha <= 0.5)
_BANDWIDTH = _auto_or(_number("a number from 1e-50 to 1e50", lambda b: 1e-50 <= b <= 1e50))
_Q = _number("a number between 0 and 1, such as 0.99 for p99", lambda q: 0 < q < 1)
_BLOCK, _FINITE = _auto_or(_whole(1, MAX_BLOCK)), _number("a finite number")


@stored("Settings", "q", "relative", "split")
@dataclass(frozen=True)
class Settings:
    """Checked settings. Each field's metadata holds its `check` and its `help`."""

    statistic: str = _setting(
        MISSING, _statistic, ", ".join(STATISTICS) + ", or a kernel as module:function"
    )
    alpha: float = _setting(0.05, _ALPHA, "chance of any false alarm, ever")
    start: int = _setting(400, _whole(2, MAX_START), "rows before the first verdict")
    boundary: str = _setting("gm", _choice("gm", "lil", "martingale"), "gm, lil or martingale")
    regime: str = _setting(
        "auto", _choice("auto", "nondegenerate", "degenerate"), "auto, nondegenerate or degenerate"
    )
    null: float | None = _setting(
        None, _FINITE, "cross when this value is ruled out; 0 for a comparison without limits"
    )
    limits: tuple[float, float] | None = _setting(
        None, _limits, "low and high, or -inf or inf: cross when the interval lies outside them"
    )
    bandwidth: float | str = _setting(
        "auto", _BANDWIDTH, "the kernel's length on the raw values; auto scales each column"
    )
    mode: str = _setting(
        "experiment",
        _choice("experiment", "watch"),
        "experiment is one test that latches; watch finds late changes and clears",
    )
    block: int | str = _setting(
        "auto", _BLOCK, "rows averaged into one observation, against serial dependence"
    )
    weights: str = _setting(
        "joint",
        _choice("joint", "data", "polynomial", "exponential"),
        "SAGE's one joint level, or its shares of alpha: data, polynomial or exponential",
    )
    family: int = _setting(1, _whole(1, 10**6), "number of monitors that share alpha between them")
    seed: int = _setting(0, _whole(0, 2**32 - 1), "for features and subsamples")
    q: float | None = _setting(None, _Q, "which quantile: 0.5 is the median, and 0.99 is p99")
    relative: bool = _setting(False, _flag, "track y / x - 1 and not y - x, so 0.1 is 10% more")
    split: tuple[float, float] | None = _setting(
        None, _split, "the intended shares of x and y, such as 95 and 5: warn if theirs differ"
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value is None and setting.default is None:
                continue
            try:
                object.__setattr__(self, setting.name, setting.metadata["check"](value))
            except OverflowError:
                raise SettingError(setting.name, "is too large") from None
            except _Unfit as unfit:
                expected, *hint = unfit.args
                problem = f"must be {expected}, got {value!r}{''.join(hint)}"
                raise SettingError(setting.name, problem) from None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from a mapping, with a suggestion for a misspelt key."""
        names = [setting.name for setting in fields(cls)]
        for key in values:
            if key not in names:
                raise SettingError(key, f"is not a setting{suggestion(key, names)}")
        if "statistic" not in values:
            raise SettingError("statistic", "is required")
        return cls(**values)
