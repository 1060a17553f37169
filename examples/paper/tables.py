"""The results as Markdown."""

from collections.abc import Iterable, Sequence

from pairwatch.rows.arrays import Floats

from .coverage import Coverage
from .design import ALPHA, BOUNDARIES, START, Design
from .study import Study
from .two_sample import SHIFT, SHIFTS


def markdown(study: Study, design: Design) -> str:
    """One table for each kind of experiment."""
    error = (ALPHA * (1 - ALPHA) / design.replications) ** 0.5
    intervals = ("Ever missed", f"Half-width at {design.horizon:,}")
    last, weights = f"{design.mmd_horizon:,}", study.sensitivity
    tables = [
        f"{design.replications} replications, seed {design.seed}, alpha {ALPHA}, checked at each "
        f"{design.growth:.0%} of growth in n. A rate of {ALPHA:.0%} has a standard error of "
        f"{100 * error:.1f} points. Three figures in a cell are GM / LIL / pointwise.",
        _table(
            f"Coverage from n = {START}",
            ("Statistic", "Data", *intervals),
            [(*key, *_cells(each)) for key, each in study.coverage.items()]
            + [("variance, every n", law, *_cells(each)) for law, each in study.every_n.items()],
        ),
        _table(
            "Cold start (GMD)",
            ("Data", "Start", *intervals),
            [(*key, *_cells(each)) for key, each in study.cold_start.items()],
        ),
        _table(
            f"MMD size, and power at a shift of {SHIFT}",
            ("Data", f"Size by {last}", f"Power at {START}", f"Power by {last}"),
            [
                (law, _three(each.size), _three(each.power, 0), _three(each.power))
                for law, each in study.rejections.items()
            ],
        ),
        _table(
            f"MMD power at n = {last}",
            ("Shift", *study.rejections),
            [
                (f"{shift:.2f}", *(_three(each.curve, i) for each in study.rejections.values()))
                for i, shift in enumerate(SHIFTS)
            ],
        ),
        _table(
            "Weights (SAGE-LIL, Gaussian)",
            ("Weights", f"Mean threshold at {last}", f"Size by {last}"),
            [
                (each, f"{threshold[-1]:.5f}", f"{weights.size[each]:.1%}")
                for each, threshold in weights.threshold.items()
            ],
        ),
    ]
    return "\n\n".join(tables) + "\n"


def _cells(coverage: Coverage) -> tuple[str, str]:
    return _three(coverage.missed), _three(coverage.half_width, form=".4f")


def _three(curves: dict[str, Floats], index: int = -1, form: str = ".1%") -> str:
    return " / ".join(format(curves[boundary][index], form) for boundary in BOUNDARIES)


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, row))} |" for row in lines)
