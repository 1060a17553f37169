"""False alarms under a trend and a season.

`python -m tests.agent.pipeline.trend` prints their rate.
"""

import numpy as np

from tests.support.driver import LABELLED, TWO_TOPICS, Record, TaskDriver


def status(seed, share, layout, *, shift=0.0, size=40_000, **more):
    """A coin gives each record its arm. The level rises by 4 and swings by 2 noise widths.

    Blocks are off, so that they cannot make up for bad pairs.
    """
    rng = np.random.default_rng(seed)
    at, canary = np.arange(size), rng.random(size) < share
    level = 4 * at / size + 2 * np.sin(2 * np.pi * at / 4000)
    values = (level + rng.normal(size=size) + shift * canary).tolist()
    times = np.cumsum(rng.exponential(0.01, size)).tolist()
    records = [
        Record({"v": value, "arm": arm}, time, "t" if layout is LABELLED else arm)
        for value, arm, time in zip(values, np.where(canary, "b", "a").tolist(), times, strict=True)
    ]
    driver = TaskDriver(statistic="mmd", seed=seed, **{"block": 1, **layout, **more})
    for first in range(0, size, 2000):
        driver.send(records[first : first + 2000])
        driver.wait(0.25)
    return driver.task.view().reading.status, driver.counts.rows / canary.sum()


if __name__ == "__main__":
    for name, layout in (("labels", LABELLED), ("topics", TWO_TOPICS)):
        for share, join, runs in (
            (0.05, "arrival", 40),
            (0.5, "arrival", 40),
            (0.05, "order", 5),
        ):
            found, used = zip(
                *(status(s, share, layout, join=join) for s in range(runs)), strict=True
            )
            print(
                name,
                share,
                join,
                f"{found.count('crossed')}/{runs} crossed; {np.mean(used):.0%} paired",
            )
