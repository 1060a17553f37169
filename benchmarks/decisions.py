"""Error rates, widths and stopping times of `mean`, `quantile` and `superiority`, at alpha 0.05."""

import argparse
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import stats

from benchmarks import report
from pairwatch import Monitor
from pairwatch.detectors.history import History
from pairwatch.detectors.sequential import SequentialTest
from pairwatch.rows.unpaired import ArmLabels
from tests.core.streams import ar1, coin_swapped, generators, table
from tests.core.units import by_user, users

Draw = Callable[[np.random.Generator], Any]
ALPHA, N = 0.05, 10_000
P50, P99 = ({"statistic": "quantile", "q": q} for q in (0.5, 0.99))
CHECKS = {"`mean`": {"statistic": "mean"}, "p50": P50, "p99": P99}
COMPARISONS = CHECKS | {"`superiority`": {"statistic": "superiority"}}
LAWS = {
    "Gaussian": stats.norm(100, 10),
    "Lognormal, sigma 0.5": stats.lognorm(0.5, scale=math.exp(4)),
    "Lognormal, sigma 1": stats.lognorm(1),
    "Lognormal, sigma 2": stats.lognorm(2),
    "Whole numbers, Poisson(20)": stats.poisson(20),
    "Five values": stats.binom(4, 0.3),
    "Rate of 1%": stats.bernoulli(0.01),
    "Rate of 0.01%": stats.bernoulli(0.0001),
}


BY_MEAN_ALONE = ("Gaussian", "Lognormal, sigma 1", "Lognormal, sigma 2", "Rate of", "2% buy")
"""Ranks fare alike on every smooth law, and a rate needs no quantile."""


def cells(name: str, runs: int, checks: dict[str, Any], errs: Callable[..., bool]) -> list[str]:
    wanted = list(checks.values())[: 1 if name.startswith(BY_MEAN_ALONE) else None]
    return [rate(runs, partial(errs, check)) for check in wanted] + [""] * (
        len(checks) - len(wanted)
    )


def whether_it_crosses(test: SequentialTest, so_far: float) -> float:
    return min(so_far, ALPHA) if test.margin(ALPHA) > 0 else so_far


# Only crossings are counted, and p-values and history would take over half of the time.
@patch.object(SequentialTest, "p_value", whether_it_crosses)
@patch.object(History, "due", lambda *_: False)
def rate(runs: int, errs: Callable[[np.random.Generator], bool]) -> str:
    return f"{sum(map(errs, generators(runs, 31))) / runs:.1%}"


def crossed(check: dict[str, Any], *arms: Any, **settings: Any) -> bool:
    monitor = Monitor(**check, **settings)
    monitor.update(*arms)
    return monitor.crossings > 0


def one_arm(runs: int) -> None:
    def misses(law: Any, check: dict[str, Any], rng: np.random.Generator) -> bool:
        truth = law.ppf(check["q"]) if "q" in check else law.mean()
        return crossed(check, law.rvs(N, rng), null=truth)

    report.heading(f"One sample of {N:,}: runs of {runs} with a miss", "Data", *CHECKS)
    for name, law in LAWS.items():
        report.row(name, *cells(name, runs, CHECKS, partial(misses, law)))


def two_arms(runs: int) -> None:
    def drawn(name: str, sizes: tuple[int, int]) -> Draw:
        return lambda r: [LAWS[name].rvs(size, r) for size in sizes]

    canary, delays, weather = (19_000, 1000), table("routes")["dep_delay"], table("weather")
    rain, heat = ([weather[f"{k}_{at}"] for at in ("ewr", "jfk")] for k in ("precip", "temp"))
    draws: dict[str, Draw] = {f"{name}, 5% in y": drawn(name, canary) for name in LAWS}
    draws |= {
        "2% buy, 5% in y": lambda r: [(r.random(n) < 0.02) * r.lognormal(3, 1, n) for n in canary],
        "AR(1) with phi 0.8, pairs": lambda r: (ar1(r, N), ar1(r, N)),
        "Flight delays in order, 10% in y": lambda r: (delays, ArmLabels(r.random(12_000) < 0.1)),
        "Hourly rain, pairs": lambda r: coin_swapped(r, *rain),
        "Hourly temperatures, pairs": lambda r: coin_swapped(r, *heat),
    }
    report.heading(f"Two equal arms: runs of {runs} with a false alarm", "Data", *COMPARISONS)
    for name, draw in draws.items():
        report.row(name, *cells(name, runs, COMPARISONS, lambda c, r, d=draw: crossed(c, *d(r))))


def units(runs: int) -> None:
    def crosses(check: dict[str, Any], arms: Any, ids: dict[str, Any]) -> bool:
        return by_user(arms=arms, units=ids, **check).crossings > 0

    def by_route(rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
        """Each flight of one arm is paired with one of the other, at about the same time."""
        is_y = (rng.random(int(routes.max()) + 1) < 0.5)[routes.astype(int)]
        count, arms = min(is_y.sum(), (~is_y).sum()), map(np.flatnonzero, (~is_y, is_y))
        x, y = (arm[np.linspace(0, len(arm) - 1, count).astype(int)] for arm in arms)
        return (delays[x], delays[y]), {"x_units": routes[x], "y_units": routes[y]}

    routes, delays, runs = table("routes")["route"], table("routes")["dep_delay"], runs // 4
    checks = {name: COMPARISONS[name] for name in ("`mean`", "p50", "`superiority`")}
    checks["`mmd`"] = {"statistic": "mmd"}
    title = f"Users with {N:,} records an arm: runs of {runs} that cross"
    report.heading(title, "Users an arm", "`mean` without `unit`", *checks)
    draws = {
        f"{count:,}, {f'Zipf {power}' if power else 'equal'}": partial(
            users, count=count, rows=N, power=power
        )
        for count, zipf in ((100, 0.7), (2000, 1), (20_000, 0.7))
        for power in (0, zipf)
    }
    draws["Flights split by route"] = by_route
    draws["2,000, equal, shifted by 0.2"] = partial(users, count=2000, rows=N, shift=0.2)
    for name, draw in draws.items():
        found = [rate(runs, lambda r, d=draw: crossed(checks["`mean`"], *d(r)[0]))]
        found += [rate(runs, lambda r, c=c, d=draw: crosses(c, *d(r))) for c in checks.values()]
        report.row(name, *found)


def growthbook(x: np.ndarray, y: np.ndarray) -> float:
    """The half-width of GrowthBook's sequential interval for a difference of means."""
    tuned = (len(x) + len(y)) * (-2 * math.log(ALPHA) + math.log(1 - 2 * math.log(ALPHA))) / 5000
    error = math.sqrt(x.var(ddof=1) / len(x) + y.var(ddof=1) / len(y))
    return error * math.sqrt(2 * (tuned + 1) / tuned * math.log(math.sqrt(tuned + 1) / ALPHA))


def widths(runs: int) -> None:
    sizes = (20_000, 100_000, 1_000_000)
    title = f"Width of a mean at a 5% canary, over GrowthBook's: median and largest of {runs} runs"
    report.heading(title, "Data", *(f"{size:,} records" for size in sizes))
    laws = {name: LAWS[name] for name in list(LAWS)[:3]} | {"Rate of 5%": stats.bernoulli(0.05)}
    for name, law in laws.items():
        ratios = np.empty((runs, len(sizes)))
        for run, rng in enumerate(generators(runs, 32)):
            x, y, monitor = law.rvs(950_000, rng), law.rvs(50_000, rng), Monitor("mean")
            for at, size in enumerate(sizes):
                done, count = monitor.n // 20, size // 20
                monitor.update(x[19 * done : 19 * count], y[done:count])
                reading = monitor.reading()
                ratios[run, at] = (reading.high - reading.low) / 2
                ratios[run, at] /= growthbook(x[: 19 * count], y[:count])
        report.row(name, *(f"{np.median(r):.2f}, {r.max():.2f}" for r in ratios.T))


def dkw(values: np.ndarray, q: float) -> tuple[float, float]:
    """An arm's quantile by Howard and Ramdas's anytime band on its whole distribution."""
    n = len(values)
    reach = 0.85 * math.sqrt((math.log(math.log(math.e * n)) + 0.8 * math.log(3224 / ALPHA)) / n)
    low = np.quantile(values, q - reach) if q > reach else 0.0
    return low, np.quantile(values, q + reach) if q + reach < 1 else math.inf


def looks(most: int, growth: float) -> Iterator[int]:
    n = 400
    while n < most:
        yield n
        n = int(n * growth)


def stops(runs: int) -> None:
    def slower(share: float, factor: float) -> Callable[..., np.ndarray]:
        return lambda r, n: np.where(r.random(n) < share, factor, 1.0)

    def ours(x: np.ndarray, y: np.ndarray, q: float, limit: float | None) -> float:
        monitor = Monitor("quantile", q=q, relative=True, limits=limit and (-math.inf, limit))
        for n in looks(len(x), 1.03):
            monitor.update(x[monitor.n : n], y[monitor.n : n])
            if monitor.reading().status == ("within" if limit else "crossed"):
                return n
        return math.inf

    def bands(x: np.ndarray, y: np.ndarray, q: float, limit: float | None) -> float:
        for n in looks(len(x), 1.1):
            (x_low, x_high), (y_low, y_high) = dkw(x[:n], q), dkw(y[:n], q)
            if y_high <= (1 + limit) * x_low if limit else y_low > x_high:
                return n
        return math.inf

    def means(x: np.ndarray, y: np.ndarray, q: float, limit: float | None) -> float:
        for n in looks(len(x), 1.03):
            gap, reach = y[:n].mean() - x[:n].mean(), growthbook(x[:n], y[:n])
            if gap + reach <= limit * x[:n].mean() if limit else gap > reach:
                return n
        return math.inf

    title = f"Median records an arm on lognormal(4, 0.5), {runs} runs"
    report.heading(title, "Case", "`quantile`", "DKW bands", "GrowthBook, on the mean")
    for name, q, limit, change in (
        ("All 10% slower: found at p50", 0.5, None, slower(1, 1.1)),
        ("No change: p50 passes +10%", 0.5, 0.1, slower(0, 1)),
        ("2% five times slower: found at p99", 0.99, None, slower(0.02, 5)),
        ("No change: p99 passes +20%", 0.99, 0.2, slower(0, 1)),
    ):
        medians = []
        for method, size, count in (
            (ours, 3 * N, runs),
            (bands, 10**6, runs // 20 + 1),
            (means, N, runs),
        ):
            arms = (
                (r.lognormal(4, 0.5, size), r.lognormal(4, 0.5, size) * change(r, size))
                for r in generators(count, 33)
            )
            medians.append(f"{np.median([method(x, y, q, limit) for x, y in arms]):,.0f}")
        report.row(name, *medians)


def main() -> None:
    tables = {table.__name__: table for table in (one_arm, two_arms, units, widths, stops)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; by default all")
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    for name in args.tables or tables:
        tables[name](max(args.runs // 20, 1) if name == "widths" else args.runs)


if __name__ == "__main__":
    main()
