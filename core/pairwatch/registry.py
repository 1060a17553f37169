"""The list of statistics. It imports no NumPy, so that `--help` stays quick."""

from typing import Literal, NamedTuple


class Entry(NamedTuple):
    """What can be said of a statistic without loading it."""

    title: str
    module: str
    """The file in `statistics/` that defines it, under its name in capitals."""
    kind: Literal["value", "chance", "distance", "dependence"] = "value"
    """How a verdict is worded. The last two are 0 under the null, and never less."""


REGISTRY = {
    "mean": Entry("mean", "mean"),
    "quantile": Entry("quantile", "quantile"),
    "superiority": Entry("probability of superiority", "superiority", "chance"),
    "variance": Entry("variance", "spread"),
    "gmd": Entry("Gini mean difference", "spread"),
    "covariance": Entry("covariance", "association"),
    "kendall": Entry("Kendall's tau", "association"),
    "spatial_kendall": Entry("spatial Kendall's tau", "association"),
    "mmd": Entry("squared MMD", "distance", "distance"),
    "energy": Entry("energy distance", "distance", "distance"),
    "independence": Entry("squared distance covariance", "independence", "dependence"),
}


def entry(statistic: str) -> Entry:
    """The entry of a statistic, or that of a custom kernel."""
    return REGISTRY.get(statistic, Entry("kernel mean", "custom"))
