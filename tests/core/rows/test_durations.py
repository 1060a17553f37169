"""Durations are numbers of milliseconds, however they are spelt."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from pairwatch import InputError
from pairwatch.rows.durations import milliseconds
from pairwatch.rows.layout import Verbatim
from tests.core.streams import fed

SPELT = {
    "104.6ms": 104.6,
    " 1.5 S ": 1500,
    "250\N{MICRO SIGN}s": 0.25,
    "250us": 0.25,
    "1e3ns": 0.001,
    "1h2m3.5s": 3_723_500,
    "-1m30s": -90_000,
    "2 hours, 5 mins": 7_500_000,
    "PT0,25S": 250,
    "PT1M": 60_000,
    "P1DT2H": 93_600_000,
    "0:00:02.688": 2688,
    "01:02.5": 62_500,
    "1 day, 0:00:01": 86_401_000,
    "1.00:00:01": 86_401_000,
    "0 days 00:00:00.104600": 104.6,
    "-1 days +23:59:59": -1000,
}


@pytest.mark.parametrize("text", SPELT)
def test_each_spelling(text):
    assert milliseconds(text) == pytest.approx(SPELT[text])


@pytest.mark.parametrize(
    "text", ["", "12", "ms", "P", "PT", "P1M", "5M", "12:30", "5s3m", "1,5s", "3 apples", "1e999s"]
)
def test_other_text_is_no_duration(text):
    assert milliseconds(text) is None


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: [f"{each}ms" for each in v],
        lambda v: [str(timedelta(milliseconds=each)) for each in v],
        lambda v: [timedelta(milliseconds=each) for each in v],
        lambda v: pd.Series(pd.to_timedelta(v, unit="ms")),
    ],
)
@pytest.mark.parametrize("statistic", ["mmd", "mean"])
def test_a_monitor_reads_them_as_numbers(statistic, spell):
    x, y = np.random.default_rng(0).lognormal([[4.6], [5.7]], 0.5, (2, 500)).round(1)
    reading = fed(statistic, spell(x.tolist()), spell(y.tolist())).reading()
    assert reading.status == "crossed"
    assert reading.estimate == pytest.approx(fed(statistic, x, y).reading().estimate, rel=1e-4)


def test_labels_that_look_like_durations_can_stay_labels():
    mixed, spans = ["5m", "all"] * 9, np.array(["5m", "1h"] * 9, object).view(Verbatim)
    for labels in (mixed, spans):
        assert "5m" in fed("mmd", labels, labels).details().histograms[0].labels
    with pytest.raises(InputError, match="holds numbers, got 'soon'"):
        fed("mean", ["5ms"]).update(["soon"])


def test_a_time_is_a_number_of_seconds_whatever_holds_it():
    times = pd.Series(pd.date_range("2026-01-01", periods=3, freq="h"))
    for given in (times, times.dt.tz_localize("UTC"), [time.to_pydatetime() for time in times]):
        assert fed("mean", given).reading().estimate == 1_767_225_600 + 3600
