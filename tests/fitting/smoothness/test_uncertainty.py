"""The second-order term of the covariance that allows for the smoothing parameters' uncertainty."""

import numpy as np
import pandas as pd
import pytest

from pygam_formula import gam, load, routes
from pygam_formula.fitting.smoothness import uncertainty


@pytest.mark.parametrize(("count", "height"), [(3, 12), (20, 1), (20, 2)], ids=["few", "many", "many overlapping"])
def test_the_products_of_triangles_follow_their_definition(count, height, monkeypatch):
    monkeypatch.setattr(uncertainty, "_PANEL_WIDTH", 16)
    monkeypatch.setattr(uncertainty, "_NUMBERS_AT_ONCE", 1000)
    rng = np.random.default_rng(count)
    rows, weights = rng.normal(size=(count, height, 37)), np.cov(rng.normal(size=(count, 50)))
    triangles = np.triu(rows.mT @ rows) * (1 - np.eye(37) / 2)
    expected = np.einsum("jk,jac,kbc->ab", weights, triangles, triangles)
    found = uncertainty._triangular_products(list(rows), weights)
    np.testing.assert_allclose(np.triu(found), np.triu(expected), atol=1e-9)


def _panel(groups, spread):
    rng, g = np.random.default_rng(0), np.arange(3 * groups) % groups
    x, z = rng.random((2, len(g)))
    y = np.sin(5 * x) + spread * rng.normal(size=groups)[g] + rng.normal(size=len(g))
    return pd.DataFrame(
        {"x": x, "z": z, "g": pd.Categorical(g), "h": pd.Categorical(rng.integers(0, 40, len(g))), "y": y}
    )


@pytest.mark.parametrize("effects", ["s(g, bs='re')", "s(g, bs='re') + s(h, bs='re')"])
def test_random_effects_that_stand_first_give_the_dense_answer_exactly(effects, monkeypatch):
    data, formula = _panel(250, 0.4), f"y ~ 0 + {effects} + s(x, k=5) + s(z, k=5)"
    dense = gam(formula, data, method="REML")
    expected = dense.aic, dense.vcov(unconditional=True)
    monkeypatch.setattr(routes, "FORCED", ["random effects first"])
    sparse = gam(formula, data, method="REML")
    assert sparse.aic == pytest.approx(expected[0], abs=1e-6)
    np.testing.assert_allclose(sparse.vcov(unconditional=True), expected[1], atol=1e-9)


@pytest.mark.parametrize("spread", [0.1, 1.0])
def test_nothing_jumps_past_a_thousand_random_effects(spread, monkeypatch, tmp_path):
    data, formula = _panel(1001, spread), "y ~ s(x) + s(z) + (1 | g)"
    gam(formula, data, method="REML").save(tmp_path / "model.gam")
    past = load(tmp_path / "model.gam")
    monkeypatch.setattr(uncertainty, "_MOST_IN_MODEL_ORDER", 2000)
    before = gam(formula, data, method="REML")
    assert past.aic == pytest.approx(before.aic, abs=0.02)
    errors = [np.diag(model.vcov(unconditional=True)) ** 0.5 for model in (past, before)]
    np.testing.assert_allclose(*errors, rtol=0.005)
