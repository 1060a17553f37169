"""The registry of statistics. A new one takes a kernel, a line here and its name in `settings`."""

import importlib
import math
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np

from pairwatch import kernels
from pairwatch.errors import SettingError
from pairwatch.rows.arrays import Floats, Kernel

ANY = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)


@dataclass(frozen=True)
class Statistic:
    """What the rest of the core needs to know of a statistic."""

    kernel: Kernel | None
    bounds: tuple[float, float] = ANY
    """Its possible values on one sample."""
    columns: int | None = None
    """The width of an arm, if that is fixed."""
    form: Literal["identity", "swap"] | None = None
    """The matrix of a quadratic kernel, which is then summed over all pairs."""
    features: Literal["gaussian", "distance", "product"] | None = None
    """Set for statistics that compare x with y and are degenerate under the null."""
    foreign: bool = False


REGISTRY = {
    "variance": Statistic(kernels.variance, POSITIVE, form="identity"),
    "gmd": Statistic(kernels.gmd, POSITIVE),
    "covariance": Statistic(kernels.covariance, columns=2, form="swap"),
    "kendall": Statistic(kernels.kendall, (-1.0, 1.0), columns=2),
    "spatial_kendall": Statistic(kernels.spatial_kendall, (-0.5, 0.5), columns=2),
    "mmd": Statistic(kernels.mmd(1.0), (0.0, 2.0), features="gaussian"),
    "energy": Statistic(kernels.energy, POSITIVE, features="distance"),
    "independence": Statistic(None, POSITIVE, features="product"),
}


def kernel_name(kernel: Kernel) -> str:
    """`module:function`, as far as the callable tells."""
    name = getattr(kernel, "__qualname__", type(kernel).__qualname__)
    text = f"{getattr(kernel, '__module__', None) or 'unknown'}:{name}"
    return "".join(c if c.isalnum() or c in "_.:<>" else "_" for c in text)


def look_up(statistic: str | Kernel) -> Statistic:
    """A statistic by its name, or a user's kernel, imported if it is given as a path."""
    if not isinstance(statistic, str):
        return Statistic(statistic, foreign=True)
    if statistic in REGISTRY:
        return REGISTRY[statistic]
    module, _, path = statistic.partition(":")
    try:
        kernel = reduce(getattr, path.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise SettingError("statistic", f"{statistic!r} cannot be imported: {error}") from error
    if not callable(kernel):
        raise SettingError("statistic", f"{statistic!r} is not a function")
    return Statistic(kernel, foreign=True)


def quadratic_form(kind: str, columns: int, two_arms: bool) -> Floats:
    """The matrix `B` for which the kernel of whole rows is `(a - b)^T B (a - b) / 2`."""
    form = np.eye(columns) if kind == "identity" else np.array([[0, 0.5], [0.5, 0]])
    return np.kron(np.diag([-1.0, 1.0]), form).astype(np.float64) if two_arms else form
