import math
from dataclasses import asdict
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch.reading import Change, Details, Event, Histogram, Percentiles, Point, Reading
from pairwatch.report import chart
from pairwatch.settings import Settings


def labels(statistic="gmd", arms=("stable", "canary"), settings=(), **figures):
    reading = Reading(**{"n": 100, "status": "undecided", "difference": True, **figures})
    return chart.Labels(reading, asdict(Settings(statistic, **dict(settings))), ["ms"], arms)


def course(points, null=0.0, limits=None, logs=(False, False), zoom=None, events=()):
    details = Details(null, limits, (), (), ())
    return chart.course(points, events, labels(), details, logs, zoom)


def values(panel, role):
    return [(panel.x.value(x), panel.y.value(y)) for x, y in panel.series[role]]


def point(n, estimate=0.0, half=1.0, threshold=None):
    return Point(n, "undecided", estimate, estimate - half, estimate + half, threshold)


@pytest.mark.parametrize("log", [False, True])
def test_places_stand_for_the_readings(log):
    points = [point(n, -0.1 / n, 1 / n, 2 / n) for n in (10, 100, 1000)]
    panel = course(points, logs=(log, log))
    assert values(panel, "estimate") == [pytest.approx((p.n, p.estimate)) for p in points]
    for edge in [(p.n, end) for p in points for end in (p.low, p.high)]:
        assert pytest.approx(edge) in values(panel, "band")
    first, second, third = (x for x, _ in panel.series["estimate"])
    assert (third - second) / (second - first) == pytest.approx(1 if log else 10)


def test_a_threshold_that_changes_sides_is_never_joined_across():
    sides = [1, -1, 1, 1, -1, -1, 1]
    points = [point(n + 1, threshold=5 + 2 * s) for n, s in enumerate(sides)]
    panel = course(points, null=5, logs=(False, True))
    heights = [y for _, y in values(panel, "threshold")]
    assert sum(not math.isnan(y) for y in heights) == len(sides)
    assert not any(abs(a - b) > 1e-9 for a, b in pairwise(heights))


def test_unknown_values_leave_a_gap():
    unknown = Point(20, "undecided", None, -math.inf, None, None)
    panel = course([point(10), unknown, point(30)])
    assert math.isnan(panel.series["estimate"][1][1])
    band = values(panel, "band")
    edges = zip(band[: len(band) // 2], band[::-1], strict=False)
    steps = pairwise((x, high - low) for (x, low), (_, high) in edges)
    assert sum((b - a) * (left + right) for (a, left), (b, right) in steps) == pytest.approx(0)
    assert course([Point(5, "warming", 0.3, None, None, None)]) is None


def test_the_range_follows_the_zoom_and_ignores_a_far_limit():
    points = [point(n, 10, 100 / n) for n in range(10, 1000, 10)]
    y = course(points, None, (9, 1e9), zoom=(500, 900)).y
    assert 8.9 < y.low < 9
    assert 10.2 < y.high < 10.3


@given(st.floats(-1e100, 1e100), st.floats(0, 1e100), st.booleans())
def test_any_size_of_value_gets_distinct_ticks_in_range(estimate, half, log):
    panel = course([point(400, estimate, half), point(800, estimate, half / 2)], logs=(log, log))
    for ticks in (panel.x_ticks, panel.y_ticks):
        assert 2 <= len(set(ticks.values())) == len(ticks) <= 14
        assert all(-1e-3 <= place <= 1.001 for place in ticks)


def test_ticks_are_labelled_with_their_values():
    scale = chart.Scale(-0.002, 0.5, 1e-4)
    ticks = scale.ticks(0.1)
    assert {"0", "-0.001", "0.01"} <= set(ticks.values())
    assert [scale.value(p) for p in ticks] == pytest.approx([float(t) for t in ticks.values()])
    assert chart.number(1e9 + 0.25, width=0.5) == "1,000,000,000.25"


def test_arms_of_unequal_size_are_drawn_as_shares():
    histogram = Histogram(0, (0, 1, 2), (), (10, 30), (1, 1))
    panel = chart.distributions(histogram, labels(arms=["live"]))
    assert panel.legend == {"first": "reference", "second": "live"}
    assert [y for _, y in values(panel, "first")[1:-1:2]] == pytest.approx([0.25, 0.75])
    assert [y for _, y in values(panel, "second")[1:-1:2]] == pytest.approx([0.5, 0.5])


def test_the_pooled_tail_takes_the_rest_of_alpha():
    details = Details(0, None, (4, 2, -1, 0.5), (0.5, 0.3), ())
    eigenvalues, shares = chart.spectrum(details, labels(settings={"weights": "data"}))
    assert [y for _, y in values(eigenvalues, "second")[1::4]] == pytest.approx([-1, 0.5])
    assert [y for _, y in values(shares, "first")[1::4]] == pytest.approx([0.5, 0.3])
    assert values(shares, "second")[1][1] == pytest.approx(0.2)
    assert list(shares.x_ticks.values()) == ["1", "2", "rest"]


def test_a_joint_level_is_not_drawn_as_shares_of_alpha():
    details = Details(0, None, (4, 2, 1), (), ())
    (panel,) = chart.spectrum(details, labels(settings={"weights": "joint"}))
    assert [y for _, y in values(panel, "first")[1::4]] == pytest.approx([4, 2, 1])
    assert panel.legend == {"first": "under one joint level"}


def test_open_ends_run_off_the_chart_and_a_crossing_needs_no_estimate():
    crossing = Reading(30, "crossed", None, 3.0, math.inf)
    points = [point(10), point(20), Point(30, "crossed", None, 3.0, math.inf, None)]
    panel = course(points, None, (-math.inf, 2), events=[Event("crossed", 1, crossing)])
    assert 3 < panel.y.high < 4
    assert max(y for _, y in panel.series["band"]) > 1
    assert values(panel, "crossing") == [pytest.approx((30, 3))]
    assert [y for _, y in values(panel, "limits") if y == y] == pytest.approx([2, 2])
    assert panel.legend["limits"] == "limits: at most +2"


@pytest.mark.parametrize(
    ("made", "title", "interval", "tick"),
    [
        (labels("mean"), "Mean of ms: canary minus stable", "-0.01 to +0.2", "+0.1"),
        (
            labels("quantile", settings={"q": 0.99, "relative": True}),
            "p99 of ms: canary relative to stable",
            "-1% to +20%",
            "+10%",
        ),
        (
            labels("mean", is_rate=True),
            "Rate of ms: canary minus stable, in percentage points",
            "-1 to +20 points",
            "+10",
        ),
        (
            labels("superiority", difference=False),
            "Chance that canary exceeds stable in ms",
            "-1% to 20%",
            "10%",
        ),
        (labels("mean", ["ms"], difference=False), "Mean of ms", "-0.01 to 0.2", "0.1"),
    ],
)
def test_figures_are_in_the_units_of_the_data(made, title, interval, tick):
    assert (made.title, made.extent(-0.01, 0.2), made.tick(0.1)) == (title, interval, tick)


def test_a_crossing_by_the_tails_is_explained_and_marked():
    change = Change(0, "above", 0.001, 0.02, 1.5, tested=True)
    made = labels("mmd", difference=False, crossed_at=90, low=0.0, high=1.0, change=change)
    details = Details(0, None, (), (), ())
    assert dict(chart.figures(made, details))["share of ms above 1.5, canary"] == "2%"
    assert ["tails" in note for note in chart.notes(made, details)] == [True]
    panel = chart.distributions(Histogram(0, (0, 1, 2), (), (9, 1), (8, 2)), made)
    assert values(panel, "level")[0][0] == pytest.approx(1.5)


def test_percentiles_show_both_arms_and_their_difference():
    table = Percentiles((0.1, 0.5, 0.99), (1, 2, 3), (1, 4, 9), (-1, 1, 2), (1, 3, None), 500)
    arms, gap = chart.percentiles(Details(0, None, (), (), (), table), labels())
    assert [y for _, y in values(arms, "x") + values(arms, "y")] == pytest.approx(
        [1, 2, 3, 1, 4, 9]
    )
    assert [arms.x_ticks[x] for x, _ in arms.series["y"]] == ["p10", "p50", "p99"]
    assert [y for _, y in values(gap, "estimate")] == pytest.approx([0, 2, 6])
    assert [y for _, y in values(gap, "band")[:3]] == pytest.approx([-1, 1, 2])
    assert gap.series["band"][3][1] > 1
    assert (gap.title, arms.legend) == ("canary minus stable", {"x": "stable", "y": "canary"})


def test_a_check_keeps_its_limit_in_sight_however_wide_its_interval():
    panel = chart.against_limits(labels(estimate=1.0, low=-1e9, high=math.inf), (-math.inf, 2))
    assert [x for x, _ in panel.series["interval"]] == [0, 1]
    assert panel.x.place(2) - panel.x.place(0) > 0.15
    assert [x for x, _ in panel.series["allowed"]] == [0, 0, *[panel.x.place(2)] * 2]
    assert "interval" not in chart.against_limits(labels(), (-1, 1)).series
