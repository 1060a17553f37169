"""Views of a `Monitor` in this process."""

import gc
import time
import weakref

import numpy as np
import pandas as pd
import pytest
from ipywidgets.widgets.widget import _instances

import pairwatch_widgets
from pairwatch import Monitor
from pairwatch.settings import STATISTICS
from pairwatch.statistics.statistic import look_up
from pairwatch_widgets.local import Local
from tests.support.waiting import wait_until
from tests.widgets.support import HOSTILE, fed, markup, shows, text, threads


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def panel(view):
    return view.detail.course.canvas.panel


def test_it_follows_a_monitor_from_empty_to_crossed(attach, rng):
    monitor = Monitor("mmd")
    view = attach(monitor)
    assert "no usable data" in text(view)
    assert not any(getattr(w, "description", "") == "Reset…" for w in _instances.values())
    monitor.update(rng.normal(size=50), rng.normal(size=50))
    shows(view, "50 of 400 rows")
    began = time.time()
    monitor.update(rng.normal(size=2000), rng.normal(1, size=2000))
    for words in ("▲ crossed", "SAGE threshold", "Spectrum", "y minus x", "Latest rows"):
        shows(view, words)
    frame, reading = view.history(), monitor.reading()
    assert frame.iloc[-1][["n", "low", "high"]].tolist() == [2050, reading.low, reading.high]
    assert frame.dropna(subset="event").n.tolist() == [reading.crossed_at]
    assert frame.time.min().timestamp() >= began - 0.001


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("spread", [0, 1])
def test_every_statistic_is_drawn_even_on_constants(attach, rng, statistic, spread):
    monitor = Monitor(statistic, q=0.9 if statistic == "quantile" else None)
    monitor.update(*(1e9 + spread * rng.normal(size=(2, 600, look_up(statistic).columns or 2))))
    view = attach(monitor)
    assert "Not live" not in text(view)
    assert all(0 <= y <= 1 for _, y in panel(view).series["estimate"])


def test_watch_mode_shows_onset_clearing_and_window(attach):
    monitor = fed((4000, 0), (2000, 1), (12000, 0), mode="watch")
    crossed, cleared = (event.reading for event in monitor.events())
    view = attach(monitor)
    assert f"Crossed at row {crossed.n:,}, for a change near row {crossed.onset:,}" in text(view)
    assert f"Cleared at row {cleared.n:,}" in text(view)
    assert f"rows after {monitor.reading().window_start:,}" in text(view)
    drawn = panel(view)
    rows = {role: drawn.x.value(path[0][0]) for role, path in drawn.series.items()}
    expected = {"onset": crossed.onset, "crossing": crossed.n, "clearing": cleared.n}
    assert {role: rows[role] for role in expected} == pytest.approx(expected)
    assert drawn.x.value(drawn.series["crossed"][-1][0]) == pytest.approx(cleared.n)


def test_columns_are_ranked_by_name_and_categories_counted(attach, rng):
    x, y = (
        pd.DataFrame({"ms": rng.normal(size=900), HOSTILE: rng.choice(["eu", "us"], 900, p=p)})
        for p in ([0.9, 0.1], [0.2, 0.8])
    )
    monitor = Monitor("mmd")
    monitor.update(x, y)
    view = attach(monitor, HOSTILE)
    assert f"(a hint, not a test): {HOSTILE}, ms." in text(view)
    assert "<img" not in markup(view)
    assert set(view.detail.arms.panel.y_ticks.values()) == {"eu", "us"}
    view.detail.column.value = 0
    monitor.update(x, y)
    shows(view, "1,800")
    assert "Latest rows of ms" in text(view)


def test_a_martingale_has_a_p_value_but_no_threshold(attach):
    view = attach(fed((900, 0), boundary="martingale"))
    assert "p-value" in text(view)
    assert "has no threshold" in text(view)
    assert "threshold" not in panel(view).series
    assert "Spectrum" not in text(view)


def test_a_reference_is_named(attach, rng):
    monitor = Monitor("mmd", reference=rng.normal(size=300))
    monitor.update(rng.normal(size=500))
    assert "Latest rows reference x" in text(attach(monitor))


def test_blocks_and_dependence_are_named(attach, rng):
    monitor = Monitor("variance", block=5)
    monitor.update(np.cumsum(rng.normal(size=8000)))
    words = text(attach(monitor))
    assert "blocks of 5" in words
    assert "! dependent" in words
    doubts = monitor.reading().doubts
    assert all(
        words.count(f"{d.finding}. {d.advice}.") == words.count(d.finding) == 1 for d in doubts
    )


def test_zoom_outlasts_new_rows_until_it_is_undone(attach, rng):
    monitor = fed((3000, 0))
    view = attach(monitor)
    course, before = view.detail.course, panel(view).x
    course.brush.selected = np.array([0.25, 0.5])
    monitor.update(rng.normal(size=1000), rng.normal(size=1000))
    shows(view, "4,000")
    assert (panel(view).x.low, panel(view).x.high) == (before.value(0.25), before.value(0.5))
    course.whole.click()
    assert panel(view).x.high > 4000
    course.log_y.value = False
    assert panel(view).y.knee is None
    course.over.value = "time"
    assert panel(view).x.low == pytest.approx(time.time(), abs=600)


def test_pause_holds_the_picture(attach, rng):
    monitor = fed((500, 0))
    view, witness = attach(monitor), attach(monitor, "witness")
    view.paused = True
    for n in ("600", "700", "800"):
        monitor.update(rng.normal(size=100), rng.normal(size=100))
        shows(witness, f"after {n} rows")
    assert "Paused" in text(view)
    assert "after 500 rows" in text(view)
    view.pause_button.click()
    shows(view, "after 800 rows")
    assert "Paused" not in text(view)


def test_a_local_monitor_keeps_times_only_for_its_history(rng):
    source = Local(monitor := fed((500, 0), statistic="variance"), "m")
    for x, y in rng.normal(size=(2000, 2, 100)):
        monitor.update(x, y)
        source.monitors()
    assert len(source.seen_at) <= 601


def test_ten_thousand_updates_give_few_redraws_and_no_growth(attach, rng, monkeypatch):
    monitor = fed((500, 0), statistic="variance")
    view = attach(monitor)
    draws, draw, widgets = [], view.detail.draw, len(_instances)
    monkeypatch.setattr(view.detail, "draw", lambda *shown: draws.append(draw(*shown)))
    began = time.monotonic()
    for x, y in rng.normal(size=(10_000, 2, 20)):
        monitor.update(x, y)
    shows(view, "200,500")
    assert len(draws) <= (time.monotonic() - began) / 0.1 + 2
    assert len(panel(view).series["estimate"]) <= 601
    assert len(_instances) == widgets


def test_attaching_again_or_closing_leaks_nothing():
    monitor, widgets = fed((900, 1)), len(_instances)
    first = weakref.ref(pairwatch_widgets.attach(monitor))
    with_one = len(_instances)
    view = pairwatch_widgets.attach(monitor)
    assert len(_instances) == with_one
    wait_until(lambda: len(threads()) == 1)
    gc.collect()
    assert first() is None
    view.close()
    view.close()
    wait_until(lambda: not threads())
    assert len(_instances) == widgets


def test_bad_arguments_are_named(attach):
    with pytest.raises(TypeError, match="got int"):
        attach(9469)
    with pytest.raises(ValueError, match="interval must be at least"):
        attach(Monitor("mmd"), interval=0)
    with pytest.raises(ValueError, match="token goes with a URL"):
        attach(Monitor("mmd"), token="secret")
