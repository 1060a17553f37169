import math
from dataclasses import asdict
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairwatch.reading import Details, Histogram, Point, Reading
from pairwatch.report import chart
from pairwatch.settings import Settings


def course(points, null=0.0, limits=None, logs=(False, False), zoom=None):
    details, settings = Details(null, limits, (), (), ()), asdict(Settings("gmd"))
    return chart.course(points, (), Reading(points[-1].n), details, settings, logs, zoom)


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
    panel = course([point(n + 1, threshold=5 + 2 * s) for n, s in enumerate(sides)], null=5)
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
    panel = chart.distributions(Histogram(0, (0, 1, 2), (), (10, 30), (1, 1)), ["ms"], ["live"])
    assert panel.legend == {"first": "reference", "second": "live"}
    assert [y for _, y in values(panel, "first")[1:-1:2]] == pytest.approx([0.25, 0.75])
    assert [y for _, y in values(panel, "second")[1:-1:2]] == pytest.approx([0.5, 0.5])


def test_the_pooled_tail_takes_the_rest_of_alpha():
    eigenvalues, shares = chart.spectrum(Details(0, None, (4, 2, -1, 0.5), (0.5, 0.3), ()))
    assert [y for _, y in values(eigenvalues, "second")[1::4]] == pytest.approx([-1, 0.5])
    assert [y for _, y in values(shares, "first")[1::4]] == pytest.approx([0.5, 0.3])
    assert values(shares, "second")[1][1] == pytest.approx(0.2)
    assert list(shares.x_ticks.values()) == ["1", "2", "rest"]
