"""The error rates, power and delays that the method's page quotes, at alpha 0.05."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import report
from pairwatch import Monitor
from tests.core import oracle
from tests.core.streams import ar1, crosses, ever_misses, fed, generators, stop

Draw = Callable[[np.random.Generator], Any]
MIX = np.linalg.cholesky([[1, 0.6], [0.6, 1]]).T
N = 10_000


def errors(runs: int) -> None:
    def count(name: str, draw: Draw, statistic: str, share: float = 1, **settings: Any) -> None:
        total = max(int(runs * share), 1)
        wrong = sum(crosses(statistic, *draw(rng), **settings) for rng in generators(total, 21))
        report.row(name, f"{wrong / total:.1%}", f"{total:,}")

    gmd, lognormal = oracle.GMD_NORMAL, (np.e - 1) * np.e
    report.heading("Runs with a miss or a false alarm", "Case", "Rate", "Runs")
    count("`variance`, Gaussian", lambda r: [r.normal(size=N)], "variance", null=1)
    count("`variance`, Laplace", lambda r: [r.laplace(size=N)], "variance", null=2)
    count("`variance`, lognormal", lambda r: [r.lognormal(size=N)], "variance", 0.2, null=lognormal)
    count("`variance`, two lognormal arms", lambda r: r.lognormal(size=(2, N)), "variance", 0.5)
    count("`gmd`, Gaussian", lambda r: [r.normal(size=N)], "gmd", null=gmd)
    count("`gmd`, two Laplace arms", lambda r: r.laplace(size=(2, N)), "gmd", 0.5)
    count(
        "`spatial_kendall`",
        lambda r: [r.normal(size=(N, 2)) @ MIX],
        "spatial_kendall",
        0.5,
        null=1 / 6,
    )
    count("`mmd`, 1 column", lambda r: r.normal(size=(2, N)), "mmd", 0.5)
    count("`mmd`, 64 columns", lambda r: r.normal(size=(2, N, 64)), "mmd", 0.1)
    count("`independence`", lambda r: r.normal(size=(2, N)), "independence", 0.1)
    for block, share in (("auto", 0.5), (1, 0.1)):
        name = f"AR(1) with phi 0.8, `block = {block}`"
        count(f"`mmd`, {name}", lambda r: [ar1(r, N), ar1(r, N)], "mmd", share, block=block)
        count(f"`gmd`, {name}", lambda r: [ar1(r, N)], "gmd", share, null=gmd, block=block)
    long = "watch mode, 1,000,000 rows"
    count(f"`mmd`, {long}", lambda r: r.normal(size=(2, 10**6)), "mmd", 0.05, mode="watch")
    count(
        f"`variance`, Laplace, {long}",
        lambda r: [r.laplace(size=10**6)],
        "variance",
        0.1,
        null=2,
        mode="watch",
    )
    total = max(runs // 10, 1)
    for shift in (0.3, 1):
        pairs = (rng.normal(size=(2, N)) for rng in generators(total, 22))
        monitors = (fed("mmd", x, y + shift, bandwidth=1) for x, y in pairs)
        misses = sum(ever_misses(monitor, oracle.mmd_of_shift(shift)) for monitor in monitors)
        report.row(f"The interval of `mmd`, shift of {shift}", f"{misses / total:.1%}", total)


def stops(runs: int) -> None:
    def row(name: str, shape: tuple[int, ...], shift: float, scale: float, **settings: Any) -> None:
        pairs = (rng.normal(size=(2, *shape)) for rng in generators(runs, 23))
        found = np.array([stop("mmd", x, scale * y + shift, step=50, **settings) for x, y in pairs])
        report.row(
            name,
            f"{found.mean():,.0f}",
            f"{np.median(found):,.0f}",
            f"{np.mean(found <= 2000):.1%}",
        )

    report.heading(f"Pairs until `mmd` crosses, {runs} runs", "Case", "Mean", "Median", "By 2,000")
    martingale = {"boundary": "martingale", "start": 20, "bandwidth": 1}
    row("Shift of 0.3", (N,), 0.3, 1)
    row("Shift of 0.3, martingale from 20, bandwidth 1", (N,), 0.3, 1, **martingale)
    row("Scale of 1.3, martingale from 20, bandwidth 1", (N,), 0, 1.3, **martingale)
    row("8 columns, each shifted by 0.06", (3 * N, 8), 0.06, 1)


def late_change(runs: int) -> None:
    results = []
    for rng in generators(runs, 24):
        monitor, onset = Monitor("mmd", mode="watch"), 10**6 + int(rng.integers(25_600))
        monitor.update(*rng.normal(size=(2, onset)))
        x, y = rng.normal(size=(2, 100_000))
        monitor.update(x, y + 0.3 * (np.arange(len(y)) < 50_000))
        events = [event.reading for event in monitor.events() if event.reading.n > onset]
        first, last = events[0], events[-1]
        results.append(
            (first.n - onset, abs(first.onset - onset), last.n - onset - 50_000, len(events))
        )
    title = f"Watch mode: a shift of 0.3 for 50,000 pairs after a million quiet ones, {runs} runs"
    report.heading(title, "Figure", "Median", "Worst")
    names = ("Pairs until it crosses", "Error of the onset", "Pairs until it clears", "Events")
    for name, values in zip(names, np.array(results).T, strict=True):
        report.row(name, f"{np.median(values):,.0f}", f"{values.max():,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="slower cases get a part of them")
    runs = parser.parse_args().runs
    errors(runs)
    stops(max(runs // 5, 1))
    late_change(max(runs // 25, 1))


if __name__ == "__main__":
    main()
