"""Quantile regression, against the truth of simulations and the mathematics of the pinball loss."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from pygam_formula import GAM, DataError, GAMError, GAMWarning, anova, compare, load, qgam
from pygam_formula.families.extended.log_f import ExtendedLogF, SpreadResponse
from pygam_formula.sklearn import GAMRegressor

CURVE = "y ~ s(x, bs='cr', k=8)"
NO_THETA = np.empty(0)


def simulated(n=400, seed=0, noise=stats.norm, spread=lambda x: 1.0):
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, n))
    data = pd.DataFrame({"x": x, "z": z, "g": np.resize(list("abc"), n), "site": np.arange(n) % 20, "s": spread(x)})
    return data.assign(f=3 * np.sin(6 * x), y=3 * np.sin(6 * x) + data["s"] * noise.rvs(size=n, random_state=rng))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


DATA = simulated()


@cache
def fan():
    return qgam([CURVE, "~ x"], DATA, [0.9, 0.1, 0.5])


def test_the_loss_has_the_derivatives_that_it_claims():
    rng, family, step = np.random.default_rng(0), ExtendedLogF(0.8, 0.78, 0.4, 1.3), 1e-5
    response = SpreadResponse(rng.normal(size=20), rng.uniform(1, 2, 20), spread=rng.uniform(0.5, 2, 20))
    below, at, above = (family.loss(response, np.full((1, 20), each), NO_THETA) for each in (-step, 0, step))
    third = family.loss_slopes(response, np.zeros((1, 20)), NO_THETA).curvature_by_eta
    for name, slope in {"value": at.gradient, "gradient": at.curvature, "curvature": third}.items():
        difference = (getattr(above, name) - getattr(below, name)) / (2 * step)
        np.testing.assert_allclose(difference.ravel(), slope.ravel(), atol=1e-7)


def test_the_loss_tends_to_the_pinball_loss_and_its_density_integrates_to_one():
    y = np.array([-1e9, -2.0, 3.0, 1e9])
    sharp = ExtendedLogF(0.8, 0.8, 1e-9, 1.0).loss(SpreadResponse(y, np.ones(4)), np.zeros((1, 4)), NO_THETA)
    np.testing.assert_allclose(sharp.value, y * (0.8 - (y < 0)))

    def density(value):
        response = SpreadResponse(np.array([value]), np.ones(1), spread=np.array([2.0]))
        return np.exp(ExtendedLogF(0.8, 0.7, 0.4, 0.3).log_likelihood(response, np.zeros((1, 1)), NO_THETA, 1.0)[0])

    assert integrate.quad(density, -80, 80, points=[0])[0] == pytest.approx(1)


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
def test_a_constant_is_the_sample_quantile_with_its_asymptotic_error(quantile):
    noise = stats.gamma(3)
    y = noise.ppf((np.arange(5000) + 0.5) / 5000)
    estimate = qgam("y ~ 1", {"y": y}, quantile).summary().parametric.iloc[0]
    error = np.sqrt(quantile * (1 - quantile) / len(y)) / noise.pdf(noise.ppf(quantile))
    assert estimate["estimate"] == pytest.approx(noise.ppf(quantile), abs=error / 10)
    assert estimate["std_error"] == pytest.approx(error, rel=0.15)


def test_a_line_is_within_a_standard_error_of_the_exact_pinball_fit():
    data = simulated(300, noise=stats.t(3)).assign(y=lambda d: d["y"] - d["f"] + 2 * d["x"])
    n, matrix = len(data), np.column_stack([np.ones(len(data)), data["x"]])
    exact = optimize.linprog(-data["y"], A_eq=matrix.T, b_eq=0.25 * matrix.sum(axis=0), bounds=[(0, 1)] * n)
    table = qgam("y ~ x", data, 0.75).summary().parametric
    assert (np.abs(table["estimate"] + exact.eqlin.marginals) < table["std_error"]).all()


def test_intervals_cover_a_skewed_quantile():
    noise, held = stats.gamma(3), []
    for seed in range(12):
        data = simulated(500, seed, noise)
        table = qgam(CURVE, data, 0.8).predict(interval="confidence")
        held.append((data["f"] + noise.ppf(0.8)).between(table["lower"], table["upper"]).mean())
    assert 0.88 < np.mean(held) < 0.995


def test_the_spread_formula_narrows_the_intervals_where_the_noise_is_small():
    data = simulated(1500, spread=lambda x: np.exp(3 * x - 2))
    table = qgam([CURVE, "~ x"], data, 0.9).predict(se=True)
    errors = table["fit"] - data["f"] - data["s"] * stats.norm.ppf(0.9)
    assert rms(errors / data["s"]) < 0.25
    assert table["se"][data["x"] > 0.8].mean() > 5 * table["se"][data["x"] < 0.2].mean()


@pytest.mark.parametrize("formula", [CURVE, [CURVE, "~ x"]])
def test_gross_outliers_barely_move_the_median(formula):
    dirty = DATA.assign(y=DATA["y"].mask(DATA.index % 80 == 0, 1e9))
    assert rms(qgam(formula, dirty).predict() - DATA["f"]) < 0.25


def test_units_reflection_and_the_size_of_the_weights_change_nothing():
    expected = qgam(CURVE, DATA, 0.8).predict(se=True)
    found = qgam(CURVE, DATA.assign(y=5 - 1e4 * DATA["y"], w=30.0), 0.2, weights="w").predict(se=True)
    np.testing.assert_allclose((5 - found["fit"]) / 1e4, expected["fit"], atol=1e-3)
    np.testing.assert_allclose(found["se"] / 1e4, expected["se"], rtol=1e-2)


def test_rows_of_no_weight_and_offsets_count_as_they_should():
    weights = (DATA.index % 4 > 0) * 1.0
    expected = qgam([CURVE, "~ x"], DATA[weights > 0], 0.7).predict(DATA)
    found = qgam([CURVE, "~ x"], DATA.assign(y=DATA["y"] + DATA["z"]), 0.7, weights=weights, offset="z").predict()
    np.testing.assert_allclose(found - DATA["z"], expected, atol=1e-3)


@pytest.mark.parametrize(
    "terms",
    [
        "te(x, z, k=c(6, 3))",
        "g + s(x, by=g, bs='cr', k=6)",
        "s(x, k=8) + (1 + z | site)",
        "s(x, k=8) + s(z, g, bs='fs', k=4)",
        "s(x, k=8) + s(z, shape='increasing', k=5)",
        "poly(x, 5) + factor(site) - 1",
    ],
)
def test_each_kind_of_term_finds_the_quantile(terms):
    model = qgam(f"y ~ {terms}", DATA, 0.75)
    assert model.converged
    assert rms(model.predict() - DATA["f"] - stats.norm.ppf(0.75)) < 0.45
    assert (DATA["y"] < model.predict()).mean() == pytest.approx(0.75, abs=0.04)


def test_one_quantile_is_an_ordinary_model_that_refuses_only_to_describe_a_distribution():
    model = qgam([f"{CURVE} + g", "~ z"], DATA.assign(y=DATA["y"] + 2 * (DATA["g"] == "b")), 0.75)
    assert isinstance(model, GAM)
    assert "0.75 quantile" in str(model.summary())
    contrast = model.contrasts("g").iloc[0]
    assert contrast["lower"] < 2 < contrast["upper"]
    assert model.predict({"x": [0.5], "g": ["a"]}).notna().all()
    assert model.leverage.sum() == pytest.approx(model.edf_total, rel=1e-3)
    # The least expected pinball loss of a standard normal is its density at the quantile.
    assert model.cross_validate(3).scores["pinball"].mean() == pytest.approx(0.318, abs=0.04)
    with pytest.raises(GAMError, match="fit them as quantiles"):
        model.predict(interval="prediction")


def test_likelihoods_and_variances_of_quantile_models_are_refused():
    low, high = fan().models[0.1], fan().models[0.9]
    for comparison in (anova, compare):
        with pytest.raises(GAMError, match="pinball"):
            comparison(low, high)
    with pytest.raises(GAMError, match="not a quantile"):
        low.variance_function()


def test_calibration_makes_the_default_band_as_wide_as_the_robust_one():
    bayes, robust = (fan().models[0.5].partial_effect(0, band=band)["se"] for band in ("bayes", "robust"))
    assert rms(robust) == pytest.approx(rms(bayes), rel=0.2)


def test_several_quantiles_are_the_separate_fits_and_never_cross():
    alone, far = qgam([CURVE, "~ x"], DATA, 0.9), pd.DataFrame({"x": [*np.linspace(-30, 30, 61), np.nan]})
    np.testing.assert_allclose(fan().models[0.9].coef, alone.coef)
    own = np.column_stack([model.predict(far) for model in fan().models.values()])
    assert (np.diff(own) < 0).any()
    np.testing.assert_array_equal(fan().predict(far), np.sort(own))
    table = fan().predict(far[:-1], interval="confidence")
    assert list(table["fit"].columns) == [0.1, 0.5, 0.9]
    assert (table["lower"] < table["fit"]).all(axis=None)
    assert fan().summary().smooths.loc[(0.9, "s(x)"), "edf"] == pytest.approx(alone.edf["s(x)"])


@pytest.mark.parametrize("slim", [False, True])
def test_several_quantiles_are_saved_in_one_file(tmp_path, slim):
    fan().save(tmp_path / "fan.gam", slim)
    for other in (load(tmp_path / "fan.gam"), copy.deepcopy(fan())):
        pd.testing.assert_frame_equal(other.predict(DATA, se=True), fan().predict(DATA, se=True))
        assert str(other.summary()) == str(fan().summary())


def test_the_fan_lies_over_the_data_and_the_terms_share_a_panel():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    (ax,) = fan().plot_predictions().axes
    (data,), curves = ([line for line in ax.lines if line.get_gid() == gid] for gid in ("data", "estimate"))
    np.testing.assert_allclose(data.get_ydata(), DATA["y"])
    expected = fan().predict({"x": curves[0].get_xdata()})
    np.testing.assert_allclose(np.column_stack([line.get_ydata() for line in curves]), expected)
    (ax,) = fan().models[0.9].plot(residuals=True).axes
    (partial,) = (line.get_ydata() for line in ax.lines if line.get_gid() == "residuals")
    np.testing.assert_allclose(partial, DATA["y"] - fan().models[0.9].coef["(Intercept)"])
    (ax,) = qgam("y ~ g", DATA, [0.2, 0.8]).plot_predictions().axes
    (data,) = (line for line in ax.lines if line.get_gid() == "data")
    np.testing.assert_array_equal(data.get_xdata().round(), DATA.index % 3)
    (ax,) = fan().plot().axes
    assert ax.get_ylabel() == "s(x)"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0.9", "0.5", "0.1"]
    pyplot.close("all")


def test_the_regressor_predicts_a_quantile():
    regressor = GAMRegressor("s(x, bs='cr', k=8)", quantile=0.8).fit(DATA[["x"]], DATA["y"])
    np.testing.assert_allclose(regressor.predict(DATA[["x"]]), qgam(CURVE, DATA, 0.8).predict())
    with pytest.raises(GAMError, match="assumes no distribution"):
        regressor.set_params(family="poisson").fit(DATA[["x"]], DATA["y"])


def test_an_extreme_quantile_gets_a_warning():
    with pytest.warns(GAMWarning, match=r"0\.999 quantile is too extreme for 400 rows"):
        model = qgam(CURVE, DATA, 0.999)
    assert (DATA["y"] < model.predict()).mean() > 0.98


def test_ties_get_a_warning_and_the_fit_finds_the_tied_value():
    zeros = DATA.assign(y=np.maximum(DATA["y"] - DATA["f"] - 0.8, 0))
    with pytest.warns(GAMWarning, match="many ties"):
        model = qgam(CURVE, zeros)
    assert model.converged
    assert np.abs(model.predict()).max() < 0.02


@pytest.mark.parametrize("quantile", [0, 1, 90, np.nan, "0.5", None, True, [], [0.5, 0.5], [[0.1, 0.2]]])
def test_bad_quantiles_are_refused(quantile):
    with pytest.raises(GAMError, match="quantile"):
        qgam(CURVE, DATA, quantile)


def test_other_bad_input_is_refused():
    with pytest.raises(GAMError, match="at most one for the spread"):
        qgam([CURVE, "~ x", "~ z"], DATA)
    with pytest.raises(GAMError, match="method must be one of"):
        qgam(CURVE, DATA, method="GCV.Cp")
    with pytest.raises(DataError, match="numeric response"):
        qgam("g ~ x", DATA)


def test_several_quantiles_point_to_the_models_that_have_a_method():
    fits = qgam("y ~ g", simulated(100), [0.25, 0.75])
    with pytest.raises(AttributeError, match=r"Write model.models\[0.25\].contrasts instead"):
        fits.contrasts("g")


@pytest.mark.parametrize("band", ["robust", "bootstrap"])
def test_a_row_of_zero_weight_is_no_part_of_a_band(band):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=150)
    data = pd.DataFrame({"x": x, "y": np.sin(4 * x) + rng.normal(0, 0.3, 150), "w": np.arange(150) > 2})
    weighted, dropped = (
        qgam("y ~ s(x, k=6)", rows, 0.8, weights="w").partial_effect("s(x)", {"x": [0.2, 0.7]}, band=band, seed=1)
        for rows in (data, data[3:])
    )
    np.testing.assert_allclose(weighted["se"], dropped["se"], rtol=1e-3)
