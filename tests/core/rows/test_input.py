"""What `Monitor` takes, and how it refuses the rest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pairwatch import InputError, Monitor, SettingError
from tests.core.streams import fed

X, Y = np.random.default_rng(0).integers(0, 50, (2, 500, 2))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        lambda v: v.astype(np.float32),
        lambda v: v.astype(np.uint8),
        lambda v: v.astype(object),
        lambda v: [tuple(row) for row in v],
        lambda v: pd.DataFrame(v, columns=["a", "b"]),
        lambda v: pd.DataFrame(v).astype("Int64"),
        lambda v: pl.DataFrame(v, schema=["a", "b"]),
    ],
)
def test_containers_give_the_same_reading(convert):
    assert fed("gmd", convert(X), convert(Y)).reading() == fed("gmd", X, Y).reading()


@pytest.mark.parametrize("series", [pd.Series, pl.Series, list])
def test_series_and_scalars(series):
    one_by_one = Monitor("mmd")
    for x, y in zip(X[:, 0].tolist(), Y[:, 0], strict=True):
        one_by_one.update(x, y)
    assert fed("mmd", series(X[:, 0]), series(Y[:, 0])).reading() == one_by_one.reading()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_are_matched_by_name(frame):
    def rows(values, order):
        columns = {"ms": values[:, 0] / 2, "zone": values[:, 1].astype(str).tolist()}
        return frame({name: columns[name] for name in order})

    usual, swapped = ("ms", "zone"), ("zone", "ms")
    monitor = fed("mmd", rows(X[:200], usual), rows(Y[:200], swapped))
    monitor.update(rows(X[200:], swapped), rows(Y[200:], usual))
    assert monitor.reading() == fed("mmd", rows(X, usual), rows(Y, usual)).reading()
    with pytest.raises(InputError, match=r"these differ: \['ms', 'seconds'\]"):
        monitor.update(frame({"seconds": [1.0], "zone": ["a"]}), rows(Y[:1], usual))


@pytest.mark.parametrize(
    ("statistic", "arms", "message"),
    [
        ("mmd", ([1.0],), "needs both x and y"),
        ("mmd", ([1, 2], [1]), "got 2 and 1 rows"),
        ("mmd", ([[1, 2]], [1]), "as many columns, got 2 and 1"),
        ("mmd", (["a"], [1]), "text in one arm"),
        ("mmd", ([1, "a"], [1, 2]), "x column 0 holds numbers, got 'a' in row 1"),
        ("mmd", (["a", None], ["a", "b"]), "x column 0 holds text, got None in row 1"),
        ("gmd", (["a"],), "needs numbers, got text"),
        ("gmd", ([1, None],), "got nan in row 1"),
        ("gmd", (pd.Series([1, pd.NA]),), "got <NA> in row 1"),
        ("gmd", ([10**400],), "holds numbers, got 1000"),
        ("gmd", ([[1, 2], [3]],), "must all be as long"),
        ("gmd", (np.ones((2, 2, 2)),), r"got \(2, 2, 2\)"),
        ("gmd", (np.ones((1, 5000)),), "d from 1 to 4096"),
        ("gmd", ([1j],), "real numbers"),
        ("gmd", ({"a": 1},), "holds numbers, got {'a': 1}"),
        ("gmd", (np.ma.masked_less([1, 2], 2),), "masked"),
        ("kendall", ([1, 2], [1, 2]), "needs 2 columns in x, got 1"),
    ],
)
def test_a_bad_first_batch_is_named_and_fixes_nothing(statistic, arms, message):
    monitor = Monitor(statistic)
    with pytest.raises(InputError, match=message):
        monitor.update(*arms)
    assert monitor.to_bytes() == Monitor(statistic).to_bytes()


def test_later_batches_must_look_like_the_first():
    monitor = fed("gmd", X, Y)
    monitor.update([], [])
    with pytest.raises(InputError, match="takes both x and y"):
        monitor.update(X)
    with pytest.raises(InputError, match=r"one row has the shape \(1, 2\)"):
        monitor.update(X[0], Y[0])
    assert monitor.n == 500


@pytest.mark.parametrize("seen", [0, 10, 399, 1003])
@pytest.mark.parametrize("regime", ["auto", "degenerate"])
def test_a_kernel_that_fails_blames_the_batch_at_fault(seen, regime):
    monitor = fed(
        lambda a, b: np.log(a) * np.log(b), np.arange(1.0, seen + 1), regime=regime, block=1
    )
    before = monitor.to_bytes()
    with pytest.raises(InputError, match="the kernel gave nan"):
        monitor.update(-1.0)
    assert monitor.to_bytes() == before
    monitor.update(np.ones(600))
    assert np.isfinite(monitor.reading().high)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [(lambda a, b: 1.0, "one value per pair"), (lambda a, b: a.foo, "raised AttributeError")],
)
def test_a_broken_kernel_is_named(kernel, message):
    with pytest.raises(InputError, match=message):
        fed(kernel, [1.0, 2.0])


def test_a_row_that_will_be_a_landmark_is_tried_at_once():
    x = np.arange(100.0)
    x[90] = x[50]
    with pytest.raises(InputError, match="the kernel gave inf"):
        fed(lambda a, b: -np.log(np.abs(a - b)), x, regime="degenerate")


def test_a_kernel_by_its_path():
    by_path, builtin = fed("pairwatch.kernels:gmd", X).reading(), fed("gmd", X).reading()
    assert by_path.estimate == pytest.approx(builtin.estimate)


@pytest.mark.parametrize(
    ("statistic", "settings", "message"),
    [
        ("mdd", {}, "did you mean 'mmd'"),
        ("no.such:kernel", {}, "cannot be imported"),
        ("mmd", {"aplha": 0.1}, "aplha is not a setting; did you mean 'alpha'"),
        ("mmd", {"alpha": 5}, "alpha must be a number from 1e-12 to 0.5, got 5"),
        ("mmd", {"start": 1.5}, "start must be a whole number"),
        ("mmd", {"block": True}, "block must be 'auto' or a whole number"),
        ("mmd", {"mode": "wach"}, "did you mean 'watch'"),
        ("mmd", {"limits": (2, 1)}, "low < high"),
        ("mmd", {"null": -1}, "mmd lies from 0 to 2"),
        ("mmd", {"boundary": "martingale", "limits": (0, 1)}, "takes no limits"),
        ("gmd", {"boundary": "martingale"}, "mmd or energy"),
        ("gmd", {"regime": "degenerate"}, "regime cannot be"),
        ("gmd", {"bandwidth": 1}, "bandwidth serves mmd"),
    ],
)
def test_bad_settings_are_named(statistic, settings, message):
    with pytest.raises(SettingError, match=message):
        Monitor(statistic, **settings)
