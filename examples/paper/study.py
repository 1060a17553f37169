"""All the experiments, run in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

from .coverage import COLD_LAWS, COLD_STARTS, STATISTICS, Coverage, coverage
from .design import LAWS, Design
from .two_sample import Rejections, Sensitivity, rejections, sensitivity

EXPERIMENTS = (len(STATISTICS) + 2) * len(LAWS) + len(COLD_LAWS) * len(COLD_STARTS) + 1


@dataclass(frozen=True)
class Study:
    """The results of one run."""

    coverage: dict[tuple[str, str], Coverage]
    """By statistic and law."""
    every_n: dict[str, Coverage]
    """The variance's runs again, checked at every n, to show what the grid overlooks."""
    cold_start: dict[tuple[str, int], Coverage]
    """GMD, by law and start."""
    rejections: dict[str, Rejections]
    sensitivity: Sensitivity


def run(design: Design, announce: Callable[[str], None]) -> Study:
    """Run the `EXPERIMENTS` experiments, and announce each by name before it begins."""
    covered, every_n, cold_start, rejected = {}, {}, {}, {}
    for statistic, law in product(STATISTICS, LAWS):
        announce(f"{statistic}, {law}")
        covered[statistic, law] = coverage(design, statistic, law)
    for law in LAWS:
        announce(f"variance at every n, {law}")
        every_n[law] = coverage(replace(design, growth=0), "variance", law)
    for law, start in product(COLD_LAWS, COLD_STARTS):
        announce(f"gmd from {start}, {law}")
        cold_start[law, start] = coverage(design, "gmd", law, start)
    for law in LAWS:
        announce(f"mmd, {law}")
        rejected[law] = rejections(design, law)
    announce("weights")
    return Study(covered, every_n, cold_start, rejected, sensitivity(design))
