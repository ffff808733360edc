import copy

import numpy as np
import pytest

from pygam_formula import backfit, datasets
from pygam_formula.classical import variability

FORMULA = "y ~ x3 + lo(x0) + kernel(x1, bandwidth=0.15) + knn(x2, k=12)"


def test_standard_errors_are_those_of_the_fits_own_weights():
    """The fit is linear in y, so refitting it with each row nudged in turn gives its weights."""
    data = datasets.simulate(40, seed=0).assign(w=np.linspace(1, 3, 40))
    new = datasets.simulate(6, seed=1)

    def fit(y):
        return backfit(FORMULA, data.assign(y=y), weights="w", control={"tolerance": 1e-10})

    def figures(model):
        return np.concatenate([model.coef, model.predict(new), model.partial_effect("lo(x0)", new)["fit"]])

    model = fit(data["y"])
    weights = np.column_stack([figures(fit(data["y"] + nudge)) - figures(model) for nudge in np.eye(40)])
    errors = np.sqrt(np.diag(model.vcov())), model.predict(new, se=True)["se"], model.partial_effect(0, new)["se"]
    np.testing.assert_allclose(np.concatenate(errors), np.sqrt(weights**2 @ (model.scale / data["w"])), rtol=1e-5)

    variances = model.residuals("response") ** 2 * 40 / (40 - model.edf_total)
    robust = model.partial_effect(0, new, band="robust")["se"]
    np.testing.assert_allclose(robust, np.sqrt(weights[-6:] ** 2 @ variances), rtol=1e-5)


@pytest.mark.parametrize(
    ("smooth", "tolerance"),
    [("s(x0, df=5)", 1e-3), ("lo(x0)", 0.01), ("kernel(x0, bandwidth=0.1)", 1e-3), ("knn(x0, k=80)", 0.05)],
)
def test_a_few_directions_give_nearly_the_same_errors_as_all(smooth, tolerance, monkeypatch):
    data = datasets.simulate(400, seed=0)
    data["x1"] += data["x0"]
    formula = f"y ~ {smooth} + s(x1, df=3)"
    reduced = backfit(formula, data).partial_effect(0)["se"]
    monkeypatch.setattr(variability, "_FULL_RANK", 400)
    np.testing.assert_allclose(reduced, backfit(formula, data).partial_effect(0)["se"], rtol=tolerance)


def test_the_bootstrap_agrees_with_the_robust_band_and_is_wider_for_being_simultaneous():
    model = backfit(FORMULA, datasets.simulate(200, seed=0))
    robust, bootstrap = (model.partial_effect(0, band=band) for band in ("robust", "bootstrap"))
    np.testing.assert_allclose(bootstrap["se"], robust["se"], rtol=0.25)
    assert ((bootstrap["upper"] - bootstrap["fit"]) / bootstrap["se"]).min() > 2.3


def test_a_trend_filter_without_knots_has_the_errors_of_a_line():
    data = datasets.simulate(150, seed=0)
    model, line = backfit("y ~ x1 + tf(x0, sp=1e6)", data), backfit("y ~ x1 + s(x0, df=1)", data)
    np.testing.assert_allclose(model.predict(se=True)["se"], line.predict(se=True)["se"], rtol=0.25)
    assert "bootstrap" in str(model.summary())
    assert model.summary().smooths["p_value"].isna().all()


def test_the_test_of_a_smooth_keeps_its_size_and_has_power():
    summaries = [
        backfit("y ~ s(x2, df=10) + s(x3, df=3)", datasets.simulate(100, seed=seed)).summary() for seed in range(60)
    ]
    real, null = np.array([summary.smooths["p_value"] for summary in summaries]).T
    assert real.max() < 1e-4
    assert np.mean(null < 0.05) < 0.15
    assert 0.38 < null.mean() < 0.62


@pytest.mark.parametrize("smoother", ["s(x, df=5)", "lo(x, span=0.4)", "kernel(x, bandwidth=0.1)", "knn(x, k=250)"])
def test_errors_from_bins_are_those_from_every_point(smoother, monkeypatch):
    rng = np.random.default_rng(5)
    x, z = rng.beta(2, 2, 900), rng.integers(0, 20, 900)
    data = {"x": x, "z": z + 10 * x, "w": rng.uniform(0.5, 2, 900), "y": 0.1 * np.sin(5 * x) + rng.normal(size=900)}
    binned = backfit(f"y ~ z + {smoother}", data, weights="w")
    whole, grid = copy.deepcopy(binned), {"x": np.linspace(0.05, 0.95, 9), "z": np.full(9, 15.0)}
    monkeypatch.setattr(variability, "_FEWEST_BINS", 600)
    monkeypatch.setattr(variability, "_BINS_PER_DF", 100)
    errors, tests = binned.predict(grid, se=True)["se"], binned.summary().smooths
    monkeypatch.setattr(variability, "_FEWEST_BINS", 10**6)
    assert not errors.equals(whole.predict(grid, se=True)["se"])
    np.testing.assert_allclose(errors, whole.predict(grid, se=True)["se"], rtol=0.005)
    np.testing.assert_allclose(tests, whole.summary().smooths, rtol=0.02)
