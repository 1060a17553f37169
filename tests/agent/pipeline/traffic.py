"""Seeded records for a driver, and a way to play them as live traffic."""

import numpy as np

from pairwatch_agent.web.documents import monitor_document
from tests.support.driver import Record


def labelled(count, share=0.5, seed=0, **columns):
    """Values of records whose arm a coin decides. `v` is lognormal unless it is given."""
    rng = np.random.default_rng(seed)
    arms = np.where(rng.random(count) < share, "b", "a")
    columns = {"arm": arms, "v": rng.lognormal(4.6, 0.5, count)} | columns
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def play(driver, values, size=1000, key=None, restart=False):
    """Send a thousand records a second, and give the monitor's reading once all are through."""
    apart = len(driver.factory.definition.topics) == 2
    for first in range(0, len(values), size):
        part = values[first : first + size]
        driver.send(
            [
                Record(v, driver.now + at / 1000, v["arm"] if apart else "t", 0, key and key(v))
                for at, v in enumerate(part)
            ]
        )
        driver.wait(len(part) / 1000)
        if restart:
            before = driver.counts
            driver.restart()
            assert driver.counts == before
    driver.wait(2)
    return driver.task.view().reading


def verdict(driver):
    return monitor_document(driver.task.view(), driver.now)["verdict"]


def kinds(reading):
    return [doubt.kind for doubt in reading.doubts]
