import math

import numpy as np
import pytest

from pairwatch import paper
from pairwatch.errors import InputError, SettingError

X = np.random.default_rng(16).normal(size=20)
both = pytest.mark.parametrize("algorithm", [paper.algorithm_1, paper.algorithm_2])


@both
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 5}, "alpha must be a number strictly between 0 and 1, got 5"),
        ({"alpha": float("nan")}, "alpha .* got nan"),
        ({"alpha": "0.05"}, "alpha must be a number"),
        ({"start": 1}, "start must be a whole number of at least 2, got 1"),
        ({"start": 10.5}, "start must be a whole number"),
        ({"boundary": "LIL"}, "did you mean 'lil'"),
        ({"eta": 1}, "eta must be a number above 1"),
        ({"s": 0.5}, "s must be a number above 1"),
        ({"at": [5]}, "at must be a whole number of at least 10, got 5"),
        ({"at": [12, 11]}, "at must increase, got 11 after 12"),
        ({"at": [21]}, "at must not pass the 20 rows"),
        ({"at": []}, "at must hold at least one"),
        ({"at": 20}, "at must be a list"),
        ({"kernel": "gmd"}, "kernel must be a function"),
        ({"kernel": paper.mmd}, r"kernel must be h\(a, b\) on whole arrays"),
        ({"kernel": math.hypot}, r"kernel must be h\(a, b\) on whole arrays"),
        ({"kernel": np.subtract}, "kernel must be symmetric"),
        ({"kernel": np.dot}, "one value for each pair of rows"),
    ],
)
def test_a_bad_setting_is_refused_at_the_call(algorithm, settings, message):
    with pytest.raises(SettingError, match=message):
        algorithm(X, **{"kernel": paper.gmd, "start": 10} | settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": "polynomial"}, r"weights must be DataDriven\(\)"),
        ({"truncation": 0}, "truncation must be a whole number"),
        ({"truncation": lambda n: n**0.25}, "truncation must be a whole number"),
        ({"subsample": 100}, "subsample must be a number strictly between 0 and 1"),
        ({"boundary": "pointwise", "alpha": 1e-12}, "alpha must be at least 1e-09"),
    ],
)
def test_a_bad_setting_of_algorithm_2_is_refused_at_the_call(settings, message):
    with pytest.raises(SettingError, match=message):
        paper.algorithm_2(X, np.multiply, start=10, **settings)


@both
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2, np.nan], "missing or infinite value in row 2"),
        ([[1, 2], [np.inf, 3]], "missing or infinite value in row 1"),
        (np.ma.masked_equal([1, -999, 3], -999), "missing or infinite value in row 1"),
        (["a", "b"], "real numbers"),
        ([[1, 2], [3]], "rows of one length"),
        (np.array([1j, 2]), "complex"),
        ([], "not be empty"),
        (np.zeros((3, 2, 2)), r"shape \(n,\) or \(n, d\)"),
        ([1], "1 rows, fewer than start = 2"),
    ],
)
def test_bad_data_is_refused_at_the_call(algorithm, data, message):
    with pytest.raises(InputError, match=message):
        algorithm(data, paper.gmd, start=2)


@both
def test_a_kernel_value_that_is_not_finite_is_named(algorithm):
    def kernel(a, b):
        return np.where(a * b == 6, np.nan, a * b)

    with pytest.raises(InputError, match=r"gave nan on the rows 3\.0 and 2\.0"):
        list(algorithm([2, 1, 3], kernel, start=2))


@both
def test_one_column_gives_the_result_of_a_flat_array(algorithm):
    flat, column = (list(algorithm(x, np.multiply, start=10)) for x in (X, X[:, None]))
    assert flat == column


def test_too_large_a_gram_matrix_is_refused_with_the_way_out():
    with pytest.raises(InputError, match="limit is 10,000; set subsample"):
        paper.algorithm_2(np.zeros(10_001), np.multiply)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: paper.mmd(0), "bandwidth must be a number above 0"),
        (lambda: paper.algorithm_2(np.ones((400, 3)), paper.mmd()), "as many of y, got 3"),
        (lambda: paper.algorithm_2(np.ones(400), paper.mmd()), "as many of y, got 1"),
        (lambda: paper.algorithm_1(np.ones((400, 3)), paper.spatial_kendall), "2 columns, got 3"),
        (lambda: paper.Polynomial(1), "b must be a number above 1"),
        (lambda: paper.Exponential(0), "c must be a number above 0"),
        (lambda: paper.Spectrum((np.nan,), 1), "must be finite"),
        (lambda: paper.sage_upper(paper.Spectrum((1,), 1), 399), "n must be .* at least 400"),
    ],
)
def test_the_parts_check_their_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
