import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import GAMError, bam, datasets, gam
from pygam_formula.inference import multiplicity

RNG = np.random.default_rng(2)
DATA = pd.DataFrame(
    {"x": RNG.random(1500), "w": RNG.uniform(0.5, 2, 1500), "g": RNG.integers(300, size=1500).astype(str)}
)
DATA["sd"] = 0.1 + DATA["x"] ** 2
DATA["y"] = np.sin(6 * DATA["x"]) + DATA["sd"] * RNG.normal(size=1500) / np.sqrt(DATA["w"])


def critical_value(table):
    ratios = ((table["upper"] - table["fit"]) / table["se"]).dropna()
    assert np.ptp(ratios) < 1e-8
    return ratios.iloc[0]


def smoother_weights(model, table, label):
    """Row x holds the weight of each response in the term's value at x."""
    rows = model.predict(table.assign(g="0"), type="lpmatrix", terms=label).to_numpy()
    return (
        rows
        @ model.vcov().to_numpy()
        / model.scale
        @ model.predict(type="lpmatrix").to_numpy().T
        * DATA["w"].to_numpy()
    )


def test_a_simultaneous_band_for_independent_points_is_sidak_s():
    data = pd.DataFrame({"g": list("abcdefgh") * 50, "y": np.random.default_rng(0).poisson(5, 400)})
    table = gam("y ~ g - 1", data, "poisson").partial_effect("g", simultaneous=True)
    assert critical_value(table) == pytest.approx(stats.norm.ppf((1 + 0.95 ** (1 / 8)) / 2), abs=0.04)


def test_a_simultaneous_band_for_a_whole_line_is_working_and_hotelling_s():
    model = gam("y ~ x", DATA[:12])
    angles = np.linspace(-1.57, 1.57, 300)
    table = model.partial_effect("x", {"x": 0.5 + 0.3 * np.tan(angles)}, simultaneous=True, type="response")
    assert critical_value(table) == pytest.approx(np.sqrt(2 * stats.f.ppf(0.95, 2, 10)), abs=0.08)


def test_draws_are_seeded_and_a_pinned_point_does_no_harm():
    model = gam("y ~ s(x, pc=0.5)", DATA)
    points = {"x": np.linspace(0, 1, 21)}
    first, again, other = (model.partial_effect(0, points, simultaneous=True, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert (
        0 < abs(first["upper"][0] - other["upper"][0]) < 0.1 * first["se"][0]
    )  # four standard errors of the simulation
    assert 2.5 < critical_value(first.drop(10)) < 3.2


@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ s(x) + s(g, bs='re')"])
def test_the_robust_band_sums_squared_weights_times_variances(formula):
    model = gam(formula, DATA, weights="w", method="REML")
    table = model.partial_effect("s(x)", n=20, band="robust")
    squares = smoother_weights(model, table, "s(x)") ** 2
    assert_allclose(table["se"] ** 2, squares @ (model.variance_function().predict() / DATA["w"]), rtol=1e-5)
    assert_allclose(table["se"] ** 2, squares @ (DATA["sd"] ** 2 / DATA["w"]), rtol=0.3)
    assert_allclose(table["fit"], model.partial_effect("s(x)", n=20)["fit"])


def test_the_bootstrap_finds_the_largest_deviation_that_new_noise_would_give():
    model = gam("y ~ s(x)", DATA, weights="w")
    table = model.partial_effect("s(x)", n=50, band="bootstrap")
    weights = smoother_weights(model, table, "s(x)") * (DATA["sd"] / np.sqrt(DATA["w"])).to_numpy()
    errors = weights @ np.random.default_rng(0).normal(size=(1500, 4000))
    largest = np.abs(errors / np.linalg.norm(weights, axis=1, keepdims=True)).max(axis=0)
    assert critical_value(table) == pytest.approx(np.quantile(largest, 0.95), abs=0.2)
    pd.testing.assert_frame_equal(table, model.partial_effect("s(x)", n=50, band="bootstrap"))


def test_a_robust_band_counts_the_variation_between_groups():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 20)
    data = pd.DataFrame({"x": groups / 30, "g": groups, "y": rng.normal(size=30)[groups] + rng.normal(size=600)})
    model = gam("y ~ s(x, k=3, fx=TRUE) + (1 | g)", data, method="REML")
    # With balanced groups and a covariate of theirs, the fit is least squares on their means.
    of_means = gam("y ~ s(x, k=3, fx=TRUE)", data.groupby("g").mean())
    assert_allclose(model.derivatives(0, band="robust")["se"], of_means.derivatives(0)["se"], rtol=0.03)


def test_a_robust_band_notices_overdispersed_counts():
    rng = np.random.default_rng(1)
    data = DATA.assign(y=4 * rng.poisson(np.exp(1 + DATA["x"]) / 4))
    model = gam("y ~ s(x, k=4, fx=TRUE)", data, "poisson")
    assert_allclose(model.derivatives(0, band="robust")["se"], 2 * model.derivatives(0)["se"], rtol=0.1)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: bam("y ~ s(x)", DATA, rho=0.3), "errors are correlated"),
        (lambda: gam(["y ~ s(x)", "~ x"], DATA[:200], "gaulss"), "one linear predictor"),
        (lambda: gam("time ~ s(age)", datasets.load("pbc"), "cox.ph", weights="death"), "risk sets"),
    ],
)
def test_where_rows_are_not_independent_scores_the_robust_bands_say_so(fit, message):
    with pytest.raises(GAMError, match=message):
        fit().partial_effect(0, band="bootstrap")


def test_about_95_percent_of_california_s_prices_are_within_their_prediction_limits():
    data = datasets.load("california")
    smooths = " + ".join(f"s({name})" for name in ["income", "age", "rooms", "bedrooms", "population", "households"])
    model = gam(f"log(price) ~ {smooths} + s(lon, lat)", data)
    limits = model.predict(interval="prediction", back_transform=True)
    assert data["price"].between(limits["lower"], limits["upper"]).mean() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(("term", "n"), [("s(x0)", 1500), ("te(x1,x2)", 36)])
def test_screening_the_draws_leaves_a_large_grids_band_as_it_is(term, n, monkeypatch):
    model = gam("y ~ s(x0) + te(x1, x2, k=4)", datasets.simulate(300, seed=3))
    screened = model.partial_effect(term, n=n, simultaneous=True)
    assert len(screened) > 2 * multiplicity._SCREENING_POINTS
    monkeypatch.setattr(multiplicity, "_SCREENING_POINTS", 10**6)
    np.testing.assert_allclose(
        screened["upper"], model.partial_effect(term, n=n, simultaneous=True)["upper"], atol=1e-4
    )
