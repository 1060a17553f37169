"""The definition of a statistic, and finding one by its name."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Literal

from pairwatch.errors import SettingError
from pairwatch.registry import REGISTRY, entry
from pairwatch.rows.arrays import Kernel

ANY = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)


@dataclass(frozen=True)
class Statistic:
    """What input a statistic takes, what values it has, and how its model is fitted."""

    fit: Callable[..., Any]
    """Takes a `Plan`, a `Layout` and the warm-up rows, and gives a `Model`."""
    kernel: Kernel | None = None
    bounds: tuple[float, float] = ANY
    """Its possible values on one sample."""
    columns: int | None = None
    """The width of an arm, if that is fixed."""
    arms: Literal["subtracted", "compared", "joint"] = "subtracted"
    """With two arms, it is y's value less x's; or it compares their laws; or their joint law."""
    degenerate: bool = False
    """Whether it is degenerate under the null. Such a statistic takes text and a bandwidth."""
    null: float = 0.0
    """Its value where two arms are alike."""
    unpaired: bool = False
    """Whether its arms may have unequal lengths."""
    relative: bool = False
    takes_q: bool = False
    """Whether it takes the setting `relative`, and whether it needs `q`."""
    custom: bool = False


def kernel_name(kernel: Kernel) -> str:
    """`module:function`, as far as the callable tells."""
    name = getattr(kernel, "__qualname__", type(kernel).__qualname__)
    text = f"{getattr(kernel, '__module__', None) or 'unknown'}:{name}"
    return "".join(c if c.isalnum() or c in "_.:<>" else "_" for c in text)


def look_up(statistic: str | Kernel) -> Statistic:
    """A statistic by its name, or that of a custom kernel, which may be given as a path."""
    name = statistic if isinstance(statistic, str) and statistic in REGISTRY else "custom"
    module = importlib.import_module(f"{__package__}.{entry(name).module}")
    found: Statistic = getattr(module, name.upper())
    if not found.custom:
        return found
    return replace(found, kernel=_imported(statistic) if isinstance(statistic, str) else statistic)


def _imported(statistic: str) -> Kernel:
    module, _, path = statistic.partition(":")
    try:
        kernel: Kernel | object = reduce(getattr, path.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise SettingError("statistic", f"{statistic!r} cannot be imported: {error}") from error
    if not callable(kernel):
        raise SettingError("statistic", f"{statistic!r} is not a function")
    return kernel
