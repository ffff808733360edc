import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from pygam_formula import (
    ConvergenceWarning,
    DataError,
    FitError,
    FormulaError,
    GAMError,
    GAMWarning,
    backfit,
    datasets,
    gam,
)
from tests.classical.cases import R, assert_trend_is_optimal, r_data, spline_penalty

OZONE = r_data("ozone")
DATA = datasets.simulate(200, seed=1)


def fit_r_case(case):
    return backfit(case["formula"], r_data(case["data"]), case["family"], weights="w" if case["weighted"] else None)


@pytest.mark.parametrize(
    "case", [case for case in R["gam"] if "lo(" not in case["formula"]], ids=lambda c: c["formula"]
)
def test_splines_agree_with_the_gam_package(case):
    model, expected = fit_r_case(case), case["linear_predictor"]
    np.testing.assert_allclose(model.linear_predictor[::5], expected, atol=1e-3 * np.std(expected))
    assert model.deviance == pytest.approx(case["deviance"], rel=2e-5)
    assert model.null_deviance == pytest.approx(case["null_deviance"])
    assert model.nobs - model.edf_total == pytest.approx(case["residual_df"], abs=1e-3)
    for name, value in model.coef.iloc[1:].items():
        assert value == pytest.approx(case["coef"][name], rel=1e-3)


@pytest.mark.parametrize("case", [case for case in R["gam"] if "lo(" in case["formula"]], ids=lambda c: c["formula"])
def test_loess_agrees_with_the_gam_package_but_for_its_interpolation(case):
    """That package fits at the corners of a few cells and interpolates; test_smoothers holds the exact comparison."""
    model, expected = fit_r_case(case), case["linear_predictor"]
    assert np.std(model.linear_predictor[::5] - expected) < 0.03 * np.std(expected)
    assert model.deviance == pytest.approx(case["deviance"], rel=5e-3)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_fixed_penalties_give_the_penalised_likelihood_solution(family):
    data = datasets.simulate(250, family, seed=2).round({"x0": 2, "x1": 2})
    data["x1"] = (data["x0"] + data["x1"]).round(2)
    weights = np.random.default_rng(0).integers(1, 4, 250)
    model = backfit("y ~ x3 + s(x0, sp=0.02) + s(x1, sp=0.005)", data, family, weights=weights)

    blocks, penalties = [np.column_stack([np.ones(250), data["x3"]])], [np.zeros((2, 2))]
    for name, sp in (("x0", 0.02), ("x1", 0.005)):
        knots, index = np.unique(data[name], return_inverse=True)
        blocks.append(np.eye(len(knots))[index, 1:])
        penalties.append(sp * spline_penalty(knots)[1:, 1:])
    design, penalty, y = np.hstack(blocks), linalg.block_diag(*penalties), data["y"].to_numpy()
    coef = np.zeros(design.shape[1])
    for _ in range(15):
        mean = special.expit(design @ coef) if family == "binomial" else design @ coef
        working = weights * (mean * (1 - mean) if family == "binomial" else 1)
        information = design.T * working @ design
        coef += np.linalg.solve(information + penalty, design.T @ (weights * (y - mean)) - penalty @ coef)
    np.testing.assert_allclose(model.linear_predictor, design @ coef, atol=1e-5)

    spread = design @ np.linalg.inv(information + penalty)
    errors = np.sqrt(model.scale * np.sum(spread @ information * spread, axis=1))
    np.testing.assert_allclose(model.predict(type="link", se=True)["se"], errors, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("O3 ~ temp * season + poly(ibh, 2)", "gaussian"),
        ("O3 ~ temp + ibt - 1", "gaussian"),
        ("O3 ~ temp + offset(log(vh))", "poisson"),
        ("cbind(O3, 40 - O3) ~ temp + season", "binomial"),
        ("O3 ~ temp", "negbin(3)"),
    ],
)
def test_linear_terms_alone_give_the_glm(formula, family):
    model, expected = backfit(formula, OZONE, family), gam(formula, OZONE, family)
    pd.testing.assert_series_equal(model.coef, expected.coef, rtol=1e-6)
    pd.testing.assert_frame_equal(model.vcov(), expected.vcov(), rtol=1e-4, atol=1e-12)


def test_trend_filters_reach_their_joint_optimum():
    data = DATA.round({"x1": 2, "x2": 2})
    model = backfit("y ~ x0 + tf(x1, order=0, sp=8) + tf(x2, sp=0.1)", data, control={"tolerance": 1e-11})
    terms = model.predict(type="terms").assign(residuals=model.residuals())
    for name, order, sp in (("x1", 0, 8), ("x2", 1, 0.1)):
        at = terms.groupby(data[name])
        fit, sums = at[f"tf({name})"].first(), at["residuals"].sum().to_numpy()
        knots = assert_trend_is_optimal(fit.index.to_numpy(), order, sp, fit.to_numpy(), sums)
        assert model.edf[f"tf({name})"] == knots + order


def test_order_zero_finds_a_jump():
    y = 3.0 * (DATA["x0"] > 0.4) + 0.1 * (DATA["y"] - DATA["f"])
    model = backfit("y ~ tf(x0, order=0)", DATA.assign(y=y))
    np.testing.assert_allclose(model.predict({"x0": [0.05, 0.37, 0.43, 0.95]}), [0, 0, 3, 3], atol=0.2)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("kind", ["s", "kernel", "knn", "tf"])
def test_automatic_smoothness_recovers_the_truth_and_can_be_given_back(kind, family):
    data = datasets.simulate(300, family, seed=3)
    model = backfit(f"y ~ {kind}(x0) + {kind}(x1) + {kind}(x2)", data, family)
    assert np.std(model.linear_predictor - data["f"]) < 0.25 * np.std(data["f"])
    assert 6 < model.edf[f"{kind}(x2)"] < 30  # two bumps need several degrees of freedom
    calls = [
        f"{label[:-1]}, {', '.join(f'{name}={value!r}' for name, value in settings.items())})"
        for label, settings in model.smoothness.items()
    ]
    np.testing.assert_allclose(backfit(f"y ~ {' + '.join(calls)}", data, family).fitted, model.fitted, atol=1e-4)


def test_one_kernel_on_all_the_covariates_fits_an_interaction_that_a_sum_misses():
    truth = 20 * (DATA["x0"] - 0.5) * (DATA["x1"] - 0.5)
    data = DATA.assign(y=truth + 0.1 * (DATA["y"] - DATA["f"]))
    assert np.std(backfit("y ~ kernel(x0, x1, x2)", data).fitted - truth) < 0.2
    assert np.std(backfit("y ~ kernel(x0) + kernel(x1)", data).fitted - truth) > 1


@pytest.mark.parametrize("smooth", ["s(x1, df=4)", "lo(x1)", "kernel(x1, bandwidth=0.1)", "tf(x1, sp=0.1)"])
def test_a_linear_term_takes_the_slope_of_its_own_smooth(smooth):
    both, alone = backfit(f"y ~ x1 + {smooth}", DATA), backfit(f"y ~ {smooth}", DATA)
    # Only a kernel on its own leaves a slope in its residuals.
    leftover = np.polyval(np.polyfit(DATA["x1"], alone.residuals(), 1), DATA["x1"])
    np.testing.assert_allclose(both.fitted, alone.fitted + leftover, atol=1e-6)
    assert both.edf_total == pytest.approx(alone.edf_total)
    assert both.coef["x1"] == pytest.approx(np.polyfit(DATA["x1"], DATA["y"], 1)[0])


MIXED = "y ~ x3 + s(x0, df=3) + lo(x1) + knn(x2, k=15)"


def test_row_order_term_order_units_and_the_weights_scale_change_nothing():
    expected = backfit(MIXED, DATA).fitted
    changed = DATA.assign(x0=1e9 + 1e4 * DATA["x0"], x1=1e-9 * DATA["x1"], x3=1.7e9 + 1e4 * DATA["x3"])
    formula = "y ~ knn(x2, k=15) + lo(x1) + s(x0, df=3) + x3"
    model = backfit(formula, changed.sample(frac=1, random_state=0), weights=np.full(200, 1e6))
    np.testing.assert_allclose(model.fitted.sort_index(), expected, atol=1e-5)


def test_rows_of_zero_weight_are_only_predicted():
    model, expected = backfit(MIXED, DATA, weights=1.0 * (DATA.index >= 20)), backfit(MIXED, DATA[20:])
    assert model.nobs == 180
    pd.testing.assert_frame_equal(model.predict(se=True), expected.predict(DATA, se=True))


def test_a_factor_may_stand_in_for_the_intercept():
    with_one, without = (backfit(f"O3 ~ season + s(temp, df=4){end}", OZONE) for end in ("", " - 1"))
    pd.testing.assert_frame_equal(without.predict(OZONE, se=True), with_one.predict(OZONE, se=True))


def test_a_users_straight_line_reaches_least_squares_and_is_left_unfitted():
    line = LinearRegression()
    model = backfit("O3 ~ wind + line(temp, ibh) + line(dpg)", OZONE, weights="w", smoothers={"line": line})
    expected = gam("O3 ~ wind + temp + ibh + dpg", OZONE, weights="w")
    np.testing.assert_allclose(model.predict(OZONE), expected.fitted, atol=1e-4)
    np.testing.assert_allclose(model.edf, [2, 1], atol=0.7)
    assert not hasattr(line, "coef_")


def test_a_tree_finds_a_step_beside_a_spline():
    truth = DATA["f0"] + 2.0 * (DATA["x1"] > 0.6)
    data = DATA.assign(y=truth + 0.1 * (DATA["y"] - DATA["f"]))
    model = backfit("y ~ s(x0) + tree(x1)", data, smoothers={"tree": DecisionTreeRegressor(max_depth=1)})
    assert np.std(model.fitted - truth) < 0.06


def test_a_random_smoother_is_reported_not_to_converge():
    forest = {"forest": ExtraTreesRegressor(2, max_depth=2)}
    with pytest.warns(ConvergenceWarning, match="fixed seed"):
        backfit("y ~ forest(x0) + s(x1, df=3)", DATA, smoothers=forest, control={"max_iterations": 5})


def test_too_few_cycles_are_reported_and_the_history_is_kept():
    with pytest.warns(ConvergenceWarning, match="after 2 cycles"):
        model = backfit(MIXED, DATA, control={"max_iterations": 2})
    assert not model.converged
    assert "did not converge" in str(model.summary())
    finished = backfit(MIXED, DATA)
    pd.testing.assert_frame_equal(finished.history[:2], model.history)
    assert finished.history["change"].iloc[-1] < 1e-7
    assert finished.history["deviance"].iloc[-1] == pytest.approx(finished.deviance)


def test_separation_ends_with_a_warning():
    with pytest.warns(GAMWarning) as caught:
        model = backfit("y ~ s(x0, df=3)", DATA.assign(y=DATA["x0"] > 0.5), "binomial")
    assert any("numerically 0 or 1" in str(each.message) for each in caught)
    np.testing.assert_allclose(model.fitted, DATA["x0"] > 0.5, atol=1e-3)


@pytest.mark.parametrize("kind", ["s", "lo", "kernel", "knn", "tf"])
def test_a_constant_response_is_fitted_with_a_warning(kind):
    with pytest.warns(GAMWarning, match="constant"):
        model = backfit(f"y ~ {kind}(x0) + x1", DATA[:50].assign(y=7.3))
    np.testing.assert_allclose(model.predict(DATA), 7.3)


def test_an_aliased_term_is_named():
    with pytest.warns(GAMWarning, match="coefficients of twice"):
        model = backfit("y ~ x0 + twice + s(x1, df=3)", DATA.assign(twice=2 * DATA["x0"]))
    assert model.coef["twice"] == 0


def test_df_may_go_unnamed_as_in_r():
    model = backfit("O3 ~ s(temp, 3) + s(ibh, k + 1)", OZONE, context={"k": 4})
    np.testing.assert_allclose(model.edf[["s(temp)", "s(ibh)"]], [3, 5], atol=1e-3)


class Broken:
    def fit(self, x, y):
        return self

    def predict(self, x):
        return np.full(len(x), np.nan)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("O3 ~ s(temp, k=5)", {}, FormulaError, "takes df and sp"),
        ("O3 ~ s(temp, df=0.5)", {}, FormulaError, "between 1"),
        ("O3 ~ s(wind, df=30)", {}, FormulaError, "distinct values"),
        ("O3 ~ s(temp, df=4, sp=1)", {}, FormulaError, "either"),
        ("O3 ~ s(temp, by=wind)", {}, FormulaError, "'by'"),
        ("O3 ~ s(temp, ibh)", {}, FormulaError, r"lo\(temp, ibh\)"),
        ("O3 ~ te(temp, ibh)", {}, FormulaError, "no tensor"),
        ("O3 ~ s(temp, df=3) + s(temp)", {}, FormulaError, "already has"),
        ("O3 ~ lo(temp, spam=1)", {}, FormulaError, "Did you mean 'span'"),
        ("O3 ~ lo(temp, span=0.001)", {}, FormulaError, "Raise the span"),
        ("O3 ~ lo(temp, degree=3)", {}, FormulaError, "from 0 to 2"),
        ("O3 ~ kernel(temp, bandwidth=0)", {}, FormulaError, "positive"),
        ("O3 ~ kernel(temp, bandwidth=c(1, 2))", {}, FormulaError, "one for each"),
        ("O3 ~ knn(temp, k=1000)", {}, FormulaError, "at most"),
        ("O3 ~ tf(temp, order=4)", {}, FormulaError, "order must be"),
        ("O3 ~ s(season)", {}, DataError, "needs numbers"),
        ("O3 ~ lo(I(0 * temp))", {}, DataError, "constant"),
        ("O3 ~ s(temp) - 1", {}, GAMError, "intercept"),
        ("O3 ~ wind + s(temp) - 1", {}, GAMError, "intercept"),
        ("O3 ~ s(temp)", {"family": "nb()"}, GAMError, "exponential family"),
        ("O3 ~ s(temp)", {"control": {"maxit": 3}}, GAMError, "max_iterations"),
        ("O3 ~ s(temp)", {"smoothers": {"s": Broken()}}, GAMError, "cannot name"),
        ("O3 ~ own(temp)", {"smoothers": {"own": Broken}}, GAMError, "not a class"),
        ("O3 ~ own(temp, k=3)", {"smoothers": {"own": Broken()}}, FormulaError, "only covariates"),
        ("O3 ~ own(temp)", {"smoothers": {"own": Broken()}}, FitError, "finite number"),
        ("O3 ~ own(temp)", {"smoothers": {"own": KNeighborsRegressor(-1)}}, FitError, "its fit method"),
        ("O3 ~ own(temp)", {"smoothers": {"own": KNeighborsRegressor()}, "weights": "w"}, FitError, "sample_weight"),
    ],
)
def test_mistakes_are_explained(formula, options, error, message):
    with pytest.raises(error, match=message):
        backfit(formula, OZONE, **options)
