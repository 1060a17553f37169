"""The experiments on Algorithm 1: how often its intervals ever miss, and how wide they are."""

from dataclasses import dataclass

import numpy as np

from pairwatch import paper
from pairwatch.paper.pointwise import gamma_pointwise
from pairwatch.rows.arrays import Floats

from . import shortcuts
from .design import ALPHA, START, Design, Sizes, draw, draw_elliptical, truth

STATISTICS = {
    "gmd": (draw, shortcuts.gmd_path),
    "variance": (draw, shortcuts.variance_path),
    "spatial_kendall": (draw_elliptical, shortcuts.spatial_kendall_path),
}
COLD_STARTS = (50, 100, 200)
COLD_LAWS = ("Gaussian", "t10")


@dataclass(frozen=True)
class Coverage:
    """Curves over `grid`, by boundary."""

    grid: Sizes
    truth: float
    missed: dict[str, Floats]
    """The share of runs that have missed the truth by then."""
    half_width: dict[str, Floats]
    path: Floats
    """`U_n` in the first run."""
    path_half_width: dict[str, Floats]


def coverage(design: Design, statistic: str, law: str, start: int = START) -> Coverage:
    """Figures 1 and 2, and those of appendices A.2 and A.4."""
    grid, theta = design.grid(start, design.horizon), truth(statistic, law)
    sample, path = STATISTICS[statistic]
    runs = [
        path(sample(law, design.horizon, rng), grid)
        for rng in design.generators(f"{statistic} {law}")
    ]
    estimates, sigmas = np.swapaxes(runs, 0, 1)
    gammas = {
        "gm": [paper.gamma_gm(n, ALPHA, start) for n in grid],
        "lil": [paper.gamma_lil(n, ALPHA, start) for n in grid],
        "pointwise": [gamma_pointwise(n, ALPHA) for n in grid],
    }
    missed, half_width, path_half_width = {}, {}, {}
    for boundary, gamma in gammas.items():
        radius = 2 * sigmas * gamma
        outside = np.abs(estimates - theta) > radius
        missed[boundary] = np.logical_or.accumulate(outside, axis=1).mean(axis=0)
        half_width[boundary], path_half_width[boundary] = radius.mean(axis=0), radius[0].copy()
    return Coverage(grid, theta, missed, half_width, estimates[0].copy(), path_half_width)
