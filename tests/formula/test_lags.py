"""lag() and lags(), against pandas's shift."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import DataError, FormulaError, GAMError, gam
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


@pytest.mark.filterwarnings("ignore:The averages leave out 2 rows")
@pytest.mark.parametrize("given", [False, True])
def test_setting_the_factor_that_names_the_series_leaves_each_row_in_its_own(given):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"city": np.tile(["a", "b"], 50), "x": rng.normal(size=100) + np.tile([-2, 2], 50)})
    data["y"] = rng.poisson(np.exp(1 + 0.3 * data["x"]))
    model = gam("y ~ city + lag(x, by=city)", data, "poisson")
    intercept, city, slope = model.coef
    mean = np.exp(intercept + slope * data["x"][:-2]).mean()
    found = model.marginal_means("city", data=data if given else None)
    np.testing.assert_allclose(found["fit"], [mean, mean * np.exp(city)])


@pytest.mark.parametrize(("scale", "values"), [("log(1 + 0:3)", np.log([4, 1])), ("L", [4, 1])])
def test_an_effect_is_found_at_a_lag_on_any_scale(scale, values):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200)})
    data["y"] = data["x"] + rng.normal(size=200)
    model = gam(f"y ~ te(lags(x, 0:3), {scale}, k=3)", data, context={"L": [1, 2, 3, 4]})
    found = model.partial_effect(0, {"x": 1, "lag": [3, 0]}, reference={"x": 0})
    expected = model.partial_effect(0, {"x": 1, scale: values}, reference={"x": 0})
    np.testing.assert_allclose(found["fit"], expected["fit"])
    assert found["lag"].tolist() == [3, 0]
    with pytest.raises(GAMError, match="among the lags"):
        model.partial_effect(0, {"x": 1, "lag": 7})
