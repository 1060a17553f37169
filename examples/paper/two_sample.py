"""The experiments on Algorithm 2: size, power and weights of the sequential MMD test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pairwatch import paper
from pairwatch.paper.pointwise import pointwise_upper
from pairwatch.paper.weights import Weights
from pairwatch.rows.arrays import Floats

from .design import ALPHA, BOUNDARIES, START, Design, Sizes, draw
from .shortcuts import mmd_steps

SHIFT = 0.3
SHIFTS = np.arange(10) / 20
WEIGHTS: tuple[Weights, ...] = (
    paper.DataDriven(),
    *map(paper.Polynomial, (2, 5, 10, 20)),
    *map(paper.Exponential, (2, 3, 5, 7)),
)


@dataclass(frozen=True)
class Rejections:
    """Shares of runs that reject, by boundary."""

    grid: Sizes
    size: dict[str, Floats]
    """By each n of `grid`, when the arms agree."""
    power: dict[str, Floats]
    """By each n of `grid`, when they are `SHIFT` apart."""
    curve: dict[str, Floats]
    """At the last n alone, for each of `SHIFTS`."""
    path: Floats
    """`U_n` in the first run in which the arms agree."""
    path_threshold: dict[str, Floats]


@dataclass(frozen=True)
class Sensitivity:
    """SAGE-LIL on Gaussian arms that agree, for each of `WEIGHTS`."""

    grid: Sizes
    threshold: dict[Weights, Floats]
    size: dict[Weights, float]


def rejections(design: Design, law: str) -> Rejections:
    """Figure 3, and those of appendix A.3."""
    grid = design.grid(START, design.mmd_horizon)
    quiet, shifted, curves = [], [], []
    path: list[tuple[int, float, paper.Spectrum]] = []
    for rows in _streams(design, law):
        quiet.append(_first_crossings(rows, grid))
        shifted.append(_first_crossings(_shift(rows, SHIFT), grid))
        curves.append([_first_crossings(_shift(rows, shift), grid[-1:]) for shift in SHIFTS])
        path = path or list(mmd_steps(rows, grid))

    def by_then(crossings: list[list[float]]) -> dict[str, Floats]:
        shares = (np.array(crossings)[:, :, None] <= grid).mean(axis=0)
        return dict(zip(BOUNDARIES, shares, strict=True))

    return Rejections(
        grid,
        size=by_then(quiet),
        power=by_then(shifted),
        curve=dict(zip(BOUNDARIES, np.isfinite(curves).mean(axis=0).T, strict=True)),
        path=np.array([estimate for _, estimate, _ in path]),
        path_threshold={
            boundary: np.array([threshold(boundary, spectrum, n) for n, _, spectrum in path])
            for boundary in BOUNDARIES
        },
    )


def sensitivity(design: Design) -> Sensitivity:
    """Figure A.1."""
    grid = design.grid(START, design.mmd_horizon)
    thresholds = np.zeros((len(WEIGHTS), len(grid)))
    crossed = np.zeros(len(WEIGHTS))
    for rows in _streams(design, "Gaussian"):
        steps = list(mmd_steps(rows, grid))
        run = np.array(
            [[threshold("lil", spectrum, n, each) for n, _, spectrum in steps] for each in WEIGHTS]
        )
        thresholds += run
        crossed += (run < [estimate for _, estimate, _ in steps]).any(axis=1)
    return Sensitivity(
        grid,
        dict(zip(WEIGHTS, thresholds / design.replications, strict=True)),
        dict(zip(WEIGHTS, crossed / design.replications, strict=True)),
    )


def threshold(
    boundary: str, spectrum: paper.Spectrum, n: int, weights: Weights = WEIGHTS[0]
) -> float:
    """The value that `U_n` must pass for the test to reject."""
    if boundary == "pointwise":
        return pointwise_upper(spectrum, n, ALPHA)
    return paper.sage_upper(
        spectrum, n, alpha=ALPHA, start=START, boundary=boundary, weights=weights
    )


def _streams(design: Design, law: str) -> Iterator[Floats]:
    return (draw(law, (design.mmd_horizon, 2), rng) for rng in design.generators(f"mmd {law}"))


def _shift(rows: Floats, shift: float) -> Floats:
    return np.column_stack([rows[:, 0], rows[:, 1] + shift])


def _first_crossings(rows: Floats, grid: Sizes) -> list[float]:
    """For each boundary, the first n at which it rejects, or infinity."""
    first: dict[str, int] = {}
    for n, estimate, spectrum in mmd_steps(rows, grid):
        for boundary in BOUNDARIES:
            if boundary not in first and estimate > threshold(boundary, spectrum, n):
                first[boundary] = n
        if len(first) == len(BOUNDARIES):
            break
    return [first.get(boundary, np.inf) for boundary in BOUNDARIES]
