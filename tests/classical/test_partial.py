import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from pygam_formula import DataError, FormulaError, GAMError, partially_linear
from pygam_formula.classical.integration import additive_part

BETA = 1.5


def confounded(rows, seed=0):
    """x depends on the z's, and the noise grows with x."""
    rng = np.random.default_rng(seed)
    a, b = 0.7 * rng.uniform(-1, 1, (2, rows)) + 0.3 * rng.uniform(-1, 1, rows)
    x = a + np.sin(3 * b) + a * b / 2 + 0.7 * rng.normal(size=rows)
    y = BETA * x + 2 * np.sin(3 * a) + 2 * b**2 + np.exp(b) + (0.3 + np.abs(x) / 2) * rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "a": a, "b": b})


@pytest.mark.parametrize(("method", "formula"), [("series", "s(a) + s(b)"), ("kernel", "s(a, k=6) + s(b, k=6)")])
def test_intervals_for_beta_cover(method, formula):
    models = [partially_linear(f"y ~ x + {formula}", confounded(200, seed), method=method) for seed in range(100)]
    scores = np.array([(model.coef["x"] - BETA) / np.sqrt(model.vcov().loc["x", "x"]) for model in models])
    assert np.mean(np.abs(scores) < 1.96) >= 0.89  # three standard errors below 0.95
    assert 0.8 < scores.std() < 1.2
    assert abs(scores.mean()) < 0.3


def test_the_series_estimator_regresses_residuals_on_residuals():
    data = confounded(150)
    model = partially_linear("y ~ x + s(a, k=6) + s(b, k=4)", data)
    basis = np.hstack(
        [
            CubicSpline(np.quantile(data[name], np.linspace(0, 1, k)), np.eye(k), bc_type="natural")(data[name])
            for name, k in (("a", 6), ("b", 4))
        ]
    )
    projection = basis @ np.linalg.pinv(basis, rcond=1e-10)
    x, y = (data[name] - projection @ data[name] for name in "xy")
    beta, leverage = x @ y / (x @ x), np.diag(projection) + x**2 / (x @ x)
    assert model.coef["x"] == pytest.approx(beta)
    assert model.vcov().loc["x", "x"] == pytest.approx(
        np.sum((x * (y - beta * x)) ** 2 / (1 - leverage)) / (x @ x) ** 2
    )
    np.testing.assert_allclose(model.residuals(), y - beta * x, atol=1e-9)


def test_cross_validation_gives_a_rougher_curve_a_larger_basis():
    data = confounded(400)
    plain = partially_linear("y ~ x + s(a) + s(b)", data)
    rough = partially_linear("y ~ x + s(a) + s(b)", data.assign(y=data["y"] + 3 * np.sin(15 * data["a"])))
    assert rough.edf["s(a)"] > plain.edf["s(a)"] + 3


@pytest.mark.parametrize("method", ["series", "kernel"])
def test_the_curves_are_recovered(method):
    data = confounded(1000)
    effect = partially_linear("y ~ x + s(a) + s(b)", data, method=method).partial_effect("s(a)", data)
    assert np.std(effect["fit"] - 2 * np.sin(3 * data["a"])) < 0.15


@pytest.mark.parametrize("covariates", [1, 3])
def test_marginal_integration_follows_its_definition(covariates):
    rng = np.random.default_rng(0)
    z, y, bandwidths = rng.uniform(size=(12, covariates)), rng.normal(size=12), np.array([0.2, 0.3, 0.4])[:covariates]
    expected = np.zeros(12)
    for i, j, own in np.ndindex(12, 12, covariates):
        place = np.where(np.arange(covariates) == own, z[i], z[j])
        kernel = np.exp(-np.sum(((z - place) / bandwidths) ** 2, axis=1) / 2)
        kernel[[i, j] if covariates > 1 else i] = 0
        expected[i] += kernel @ y / kernel.sum() / 12
    np.testing.assert_allclose(additive_part(z, bandwidths) @ y, expected)


def test_the_kernel_estimator_is_least_squares_on_the_trimmed_rows():
    data = confounded(300)
    model = partially_linear("y ~ x + s(a) + s(b)", data, method="kernel", bandwidth=[0.1, 0.2], trim=0.1)
    z = data[["a", "b"]]
    left = data[["x", "y"]] - additive_part(z.to_numpy(), np.array([0.1, 0.2])) @ data[["x", "y"]].to_numpy()
    inner = left[((z >= z.quantile(0.1)) & (z <= z.quantile(0.9))).all(axis=1)]
    assert model.coef["x"] == pytest.approx(np.polyfit(inner["x"], inner["y"], 1)[0])
    assert f"{len(inner)} rows after trimming" in str(model.summary())


@pytest.mark.parametrize("method", ["series", "kernel"])
def test_factors_units_and_row_order(method):
    data = confounded(200).assign(g=["u", "v"] * 100)
    model = partially_linear("y ~ x + g + s(a) + s(b)", data, method=method)
    changed = data.assign(y=1e6 + data["y"] + 2 * (data["g"] == "v"), x=1e5 + data["x"], a=1e9 * data["a"])
    other = partially_linear("y ~ x + g + s(a) + s(b)", changed[::-1], method=method)
    np.testing.assert_allclose(other.coef[["x", "gv"]], model.coef[["x", "gv"]] + [0, 2], atol=1e-6)
    np.testing.assert_allclose(other.vcov().iloc[1:, 1:], model.vcov().iloc[1:, 1:], rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "rows", "options", "error", "message"),
    [
        ("y ~ s(a)", 50, {}, GAMError, "needs a linear term"),
        ("y ~ x", 50, {}, GAMError, "needs a linear term"),
        ("y ~ x + s(a)", 50, {"method": "kernal"}, GAMError, "Did you mean 'kernel'"),
        ("y ~ x + s(a)", 50, {"trim": 0.1}, GAMError, "belong to"),
        ("y ~ x + a + s(a)", 50, {}, DataError, "coefficient of a cannot"),
        ("y ~ x + s(a, k=8) + s(b, k=8)", 12, {}, DataError, "only 12 rows"),
        ("y ~ x + s(a, b)", 50, {"method": "kernel"}, FormulaError, "one column"),
        ("y ~ x + s(a)", 50, {"method": "kernel", "bandwidth": [1, 2]}, GAMError, "one for each"),
        ("y ~ x + s(a)", 50, {"method": "kernel", "bandwidth": -1}, GAMError, "positive"),
        ("y ~ x + s(a)", 50, {"method": "kernel", "trim": 0.5}, GAMError, "under 0.5"),
        ("y ~ x + s(a) + s(b)", 50, {"method": "kernel", "trim": 0.49}, DataError, "Lower trim"),
        ("y ~ x + s(a)", 5001, {"method": "kernel"}, DataError, "at most 5,000 rows"),
    ],
)
def test_mistakes_are_explained(formula, rows, options, error, message):
    with pytest.raises(error, match=message):
        partially_linear(formula, confounded(rows), **options)
