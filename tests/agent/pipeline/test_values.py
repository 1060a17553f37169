"""What the values of records mean: conditions, durations, times, labels and text."""

import base64
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pairwatch import Monitor
from pairwatch.rows.layout import Verbatim
from pairwatch_agent.errors import UserError
from pairwatch_agent.pipeline.counts import Counts
from pairwatch_agent.pipeline.feed import Feed
from pairwatch_agent.records.values import number
from tests.agent.pipeline.traffic import kinds, labelled, play
from tests.support.driver import LABELLED, TaskDriver

MMD = {"statistic": "mmd", "y": "w", "limits": [0, 0.02]}


def paired(x, y, spell):
    return [{"v": spell(a), "w": spell(b)} for a, b in zip(x.tolist(), y.tolist(), strict=True)]


def latencies(count=2000):
    return np.random.default_rng(0).lognormal(4.6, 0.5, (2, count))


@pytest.mark.parametrize(
    ("condition", "name", "ones", "rejected"),
    [
        ({"min": 500}, "s >= 500", 3, {"missing": 1, "wrong_type": 1}),
        ({"min": 400, "max": 500}, "s >= 400 and s <= 500", 2, {"missing": 1, "wrong_type": 1}),
        ({"min": "0.55s"}, "s >= 550", 1, {"missing": 1, "wrong_type": 1}),
        ({"in": [503, "down"]}, "s in (503, down)", 2, {"missing": 1}),
        ({"in": "600ms"}, "s = 600ms", 1, {"missing": 1}),
        ({"in": ["0.5s", 600]}, "s in (0.5s, 600)", 2, {"missing": 1}),
        ({"not": 200}, "s != 200", 5, {"missing": 1}),
        ({"not": 200, "missing": True}, "s != 200 (1 if missing)", 6, {}),
        ({"in": 500, "missing": False}, "s = 500 (0 if missing)", 1, {}),
    ],
)
def test_a_condition_is_a_rate(condition, name, ones, rejected):
    driver = TaskDriver(statistic="mean", x={"field": "s"} | condition)
    statuses = [200, "200.0", 404, 500.0, "503", "0.6s", "down", None]
    reading = play(driver, [{"s": status} for status in statuses])
    assert (driver.task.view().columns, driver.counts.rejected) == ((name,), rejected)
    assert (reading.estimate * reading.n, reading.is_rate) == (pytest.approx(ones), True)


def test_a_misspelt_field_never_passes_for_a_rate_of_nothing():
    x = {"field": "staus", "min": 500}
    driver = TaskDriver(**LABELLED, statistic="mean", x=x, limits=[-1, 0.1])
    assert play(driver, labelled(2000, status=[500] * 2000)).n == 0


def test_a_condition_serves_beside_other_columns():
    driver = TaskDriver(**LABELLED, statistic="mmd", x=["v", {"field": "v", "min": 150}])
    assert play(driver, labelled(2000), restart=True).n > 800
    assert driver.task.view().columns == ("v", "v >= 150")


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ({"field": "s"}, "x: field needs a test"),
        ({"min": 5}, "x: field is required"),
        ({"field": "s", "minimum": 5}, "minimum is not a known key"),
        ({"field": "s", "min": "5"}, "needs a number for min"),
        ({"field": "s", "min": 5, "max": 4}, "min above max"),
        ({"field": "s", "in": []}, "must be a value"),
        ({"field": "s", "in": 1, "missing": 0}, "missing must be true or false"),
        (5, "x must be a quoted string, a condition"),
    ],
)
def test_a_bad_condition_is_named(x, words):
    with pytest.raises(UserError, match=words):
        TaskDriver(x=x)


@pytest.mark.parametrize(
    "spell",
    [
        lambda ms: f"{ms:.1f}ms",
        lambda ms: f"{ms:.0f} ms",
        lambda ms: str(timedelta(milliseconds=round(ms))),
        lambda ms: f"PT{ms / 1000:.4f}S",
        lambda ms: f"{ms / 1000:.3f}s" if ms > 200 else round(ms),
    ],
)
def test_durations_are_milliseconds(spell):
    x, y = latencies(600)
    assert play(TaskDriver(**MMD), paired(x, 3 * y, spell)).status == "crossed"
    reading = play(TaskDriver(statistic="mean", y="w"), paired(x, 3 * y, spell))
    assert reading.estimate == pytest.approx((3 * y - x).mean(), abs=0.1)


def test_a_filter_reads_durations():
    driver = TaskDriver(filter={"t": {"min": "1s", "max": 60_000}})
    play(driver, [{"v": 1, "t": t} for t in ("999ms", "1s", "0:00:30", 1500, "PT2M", "slow")])
    assert (driver.counts.rows, driver.counts.filtered) == (3, 3)


@pytest.mark.parametrize(
    "time",
    [
        *("2024-03-01T12:00:00Z", "2024-03-01 13:00:00.000+01:00", "2024/03/01 12:00"),
        *("2024-03-01 07:00:00 -0500 EST", "2024-03-01T12:00:00.000000000Z"),
        *(datetime(2024, 3, 1, 12, tzinfo=UTC), datetime(2024, 3, 1, 12)),
    ],
)
def test_a_time_is_unix_seconds(time):
    assert number(time, "t") == 1_709_294_400


def test_a_trend_shows_as_dependence_on_a_timestamp():
    noise, start = np.random.default_rng(0).normal(size=1500), datetime(2024, 3, 1, tzinfo=UTC)
    order = np.random.default_rng(1).permutation(1500).tolist()
    values = [{"v": str(start + timedelta(minutes=at)), "w": at / 300 + noise[at]} for at in order]
    assert play(TaskDriver(statistic="independence", y="w"), values).status == "crossed"


def test_declared_categories_stay_labels():
    driver = TaskDriver(statistic="mmd", y="w", categories="v")
    play(driver, [{"v": "60s", "w": "1m"}, {"v": "1h", "w": "60m"}] * 300)
    (histogram,) = driver.task.view().monitor.details().histograms
    assert set(histogram.labels) == {"60s", "1m", "1h", "60m"}
    assert kinds(driver.task.view().reading).count("unread") == 0


def price(cents):
    return base64.b64encode(round(100 * cents).to_bytes(3)).decode()


@pytest.mark.parametrize("size", [7, 2000])
def test_text_that_hardly_repeats_is_refused_until_it_does(size):
    x, y = latencies(900)
    driver = TaskDriver(**MMD)
    reading = play(driver, paired(x, 2 * y, price), size)
    driver.restart()
    assert (reading.n, reading.status, driver.counts.rejected) == (
        0,
        "warming",
        {"wrong_type": 900},
    )
    assert "nearly all distinct" in driver.task.view().reading.warning
    assert "categories" in driver.task.view().reading.warning
    reading = play(driver, paired(x, y, lambda ms: f"zone {ms // 20:.0f}") * 2, size)
    assert reading.n >= 1000
    assert "unread" not in kinds(reading)


def test_declared_labels_may_be_many():
    x, y = latencies(600)
    assert play(TaskDriver(**MMD, categories="v"), paired(x, y, price)).n == 600


@pytest.mark.parametrize(
    ("spell", "words"), [(lambda ms: f"{ms:.1f}ms", "Reset"), (price, "hardly ever repeats")]
)
def test_a_monitor_that_took_measurements_for_labels_passes_no_more(spell, words):
    factory, (x, y) = TaskDriver(**MMD).factory, latencies(3000)
    stored = factory.empty.copy()
    stored.update(*(np.array([*map(spell, arm)], object).view(Verbatim) for arm in (x, 3 * y)))
    reading = factory.reading(stored, Counts())
    assert (reading.high < 0.02, reading.status) == (True, "undecided")
    assert words in reading.warning


@pytest.mark.parametrize(
    ("saved", "live"),
    [(("200.0", "404.0"), (200, 404)), (("0.1", "0.2"), np.float32([0.1, 0.2]).tolist())],
)
def test_a_label_has_one_spelling_in_a_reference_and_live(tmp_path, saved, live):
    kind = (np.random.default_rng(0).random(3000) < 0.1).tolist()
    (path := tmp_path / "r.csv").write_text("v\n" + "".join(f"{saved[k]}\n" for k in kind))
    driver = TaskDriver(statistic="mmd", reference=str(path), categories="v")
    assert play(driver, [{"v": live[k]} for k in kind]).status == "undecided"
    assert len(driver.task.view().monitor.details().histograms[0].labels) == 2


def test_a_stored_reference_keeps_the_spelling_that_it_has():
    versions = np.random.default_rng(0).choice(["1.0", "2.0", "2.1"], 3000).tolist()
    feed = Feed(Monitor("mmd", reference=versions), "v", None, ["v"])
    feed.push([{"v": version} for version in versions])
    assert feed.monitor.reading().status == "undecided"


def test_an_arm_may_be_spelt_as_a_float_and_true_is_not_one():
    driver = TaskDriver(topic="t", arm="arm", arms=[0, 1])
    play(driver, [{"arm": arm, "v": 1} for arm in (0, "0.0", 1.0, "1.0", True, False)])
    assert (driver.counts.arm_records, driver.counts.filtered) == ((2, 2), 2)


def test_a_feed_reads_decoded_durations():
    feed = Feed(Monitor("mean"), "v", None)
    feed.push([{"v": timedelta(seconds=seconds)} for seconds in (1, 2)])
    assert feed.monitor.reading().estimate == 1500
