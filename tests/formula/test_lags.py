"""lag() and lags(), against pandas's shift."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import DataError, FormulaError
from pygam_formula.data.training import read_training


def panel(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"y": rng.random(80), "x": rng.random(80), "g": rng.choice(list("abc"), 80)})
    return data.mask(rng.random(data.shape) < 0.04)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("by", ["", ", by=g"])
def test_lags_reach_earlier_rows_of_the_series_before_any_are_dropped(seed, by):
    data = panel(seed)
    series = np.log(data.x).groupby(data.g) if by else np.log(data.x)
    expected = pd.concat([series.shift(step) for step in (0, 1, 3, 2)], axis=1)[data.y.notna()].dropna()
    training = read_training(f"y ~ lags(log(x), c(0, 1, 3){by}) + log(lag(x, 2{by}))", data)
    _, several, one = training.frame.columns.values()
    assert training.index.equals(expected.index)
    np.testing.assert_array_equal(np.column_stack([several, one]), expected)


def test_a_factor_and_the_response_may_be_lagged():
    training = read_training("y ~ lag(g) + dplyr::lag(y, n=2)", {"y": [1, 2, 3, 4], "g": list("abab")})
    assert training.frame["lag(g)"].codes.tolist() == [1, 0]
    assert training.frame["dplyr::lag(y, n = 2)"].tolist() == [1, 2]


def test_new_rows_reach_back_among_themselves():
    rows = read_training("y ~ lag(x)", panel(0)).schema.read({"x": [5, 6, 7]})
    assert (rows.complete.tolist(), rows.frame["lag(x)"].tolist()) == ([False, True, True], [5, 6])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lag(x, -1)", "whole number from 0"),
        ("lag(x, 0:2)", r"write lags\(\)"),
        ("lags(x, 5)", r"lags\(x, 0:5\)"),
        ("lags(x, c(1, 1))", "repeat"),
        ("lag(x, 100)", "no complete rows"),
        ("lag(log(x - 0.5))", "undefined"),
    ],
)
def test_mistakes(term, message):
    with pytest.raises((FormulaError, DataError), match=message):
        read_training(f"y ~ {term}", panel(0))
