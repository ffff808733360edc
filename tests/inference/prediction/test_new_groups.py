"""Draws for groups that the fit never saw have the covariances that the model states."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import gam
from pygam_formula.inference.prediction import linear_predictor, new_groups

pytestmark = pytest.mark.filterwarnings("ignore:.*that the fit never saw")

DRAWS = 6000


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    g, h, x = np.repeat(np.arange(20), 24), np.tile(np.arange(6), 80), rng.uniform(size=480)
    y = 2 * rng.normal(size=20)[g] + 3 * rng.normal(size=20)[g] * x + rng.normal(size=6)[h]
    y += rng.normal(size=120)[6 * g + h] + rng.normal(0, 0.3, 480)
    return pd.DataFrame({"g": g.astype(str), "h": h, "x": x, "y": y})


def covariance_of_effects(model, rows, what="mean"):
    """The draws' covariance, less that of the coefficients."""
    matrix = model.predict(rows, type="lpmatrix").to_numpy()
    return np.cov(model.sample(rows, n=DRAWS, what=what, seed=1)) - matrix @ model.vcov().to_numpy() @ matrix.T


def same(rows, *names):
    return np.all([rows[name].to_numpy()[:, None] == rows[name].to_numpy() for name in names], axis=0)


def variance(model, group):
    return model.random_covariance(group).iloc[0, 0]


@pytest.mark.parametrize("what", ["mean", "response"])
def test_rows_of_a_new_group_share_its_intercept_and_slope(data, what):
    model = gam("y ~ x + (1 + x | g)", data)
    rows = pd.DataFrame({"g": ["p", "q", "p", "q"], "x": [0, 0.5, 1, 1]})
    z = np.column_stack([np.ones(4), rows["x"]])
    expected = z @ model.random_covariance("g").to_numpy() @ z.T * same(rows, "g")
    expected += model.scale * np.eye(4) * (what == "response")
    assert covariance_of_effects(model, rows, what) == pytest.approx(expected, abs=0.05 * expected.max())


def test_nested_and_crossed_groups_share_what_they_have_in_common(data):
    model = gam("y ~ x + (1 | g / h) + (1 | h)", data)
    rows = pd.DataFrame({"g": ["p", "p", "p", "q", "q"], "h": [9, 9, 8, 9, 0], "x": 0.5})
    expected = variance(model, "g") * same(rows, "g") + variance(model, "h:g") * same(rows, "g", "h")
    expected += variance(model, "h") * same(rows, "h") * (rows["h"].to_numpy() > 5)
    assert covariance_of_effects(model, rows) == pytest.approx(expected, abs=0.05 * expected.max())


@pytest.mark.parametrize("term", ['s(x, g, bs="fs", k=4)', 't2(x, g, bs=c("cr", "re"), k=3, full=TRUE)'])
def test_a_new_group_has_one_curve_with_the_variance_of_the_prediction_limits(data, term):
    model = gam(f"y ~ x + {term}", data, method="REML")
    rows = pd.DataFrame({"g": ["p", "p", "q"], "x": [0.5, 0.501, 0.5]})
    found = covariance_of_effects(model, rows)
    assert found[0, 1] > 0.99 * found[0, 0]
    assert abs(found[0, 2]) < 0.05 * found[0, 0]
    limits = model.predict(rows, interval="prediction")
    spread = model.sample(rows, n=DRAWS, what="response", seed=2).std(axis=1)
    assert spread.to_numpy() == pytest.approx((limits["upper"] - limits["lower"]) / (2 * 1.97), rel=0.04)


def test_a_group_keeps_its_effect_across_blocks_of_rows(data, monkeypatch):
    monkeypatch.setattr(linear_predictor, "_BLOCK_NUMBERS", 1)
    monkeypatch.setattr(new_groups, "_NUMBERS_AT_ONCE", 50)
    rows = pd.DataFrame({"g": np.tile(np.arange(100, 130), 20).astype(str), "x": 0.5})
    draws = gam("y ~ x + (1 + x | g)", data).sample(rows, n=5, what="mean", seed=0)
    assert draws.to_numpy() == pytest.approx(np.tile(draws[:30], (20, 1)))
    assert draws[0][:30].nunique() == 30


def test_rows_without_a_group_are_each_of_their_own(data):
    model, rows = gam("y ~ x + (1 | g)", data), pd.DataFrame({"x": [0.5, 0.5]})
    expected = (variance(model, "g") + model.scale) * np.eye(2)
    assert covariance_of_effects(model, rows, "response") == pytest.approx(expected, abs=0.05 * expected.max())
    assert covariance_of_effects(model, rows) == pytest.approx(np.zeros((2, 2)), abs=0.01 * expected.max())


def test_simulated_responses_of_a_new_group_have_the_intraclass_correlation(data):
    model = gam("y ~ x + (1 | g)", data)
    draws = model.simulate({"x": [0.2, np.nan, 0.8], "g": ["p", "q", "p"]}, n=DRAWS, seed=0).dropna()
    expected = variance(model, "g") / (variance(model, "g") + model.scale)
    assert np.corrcoef(draws)[0, 1] == pytest.approx(expected, abs=0.02)
