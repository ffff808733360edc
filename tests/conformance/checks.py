"""What can be asked of a model, each with an identity that the answer must meet. Only the public API is used."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.collections import PathCollection
from scipy import stats

from pygam_formula import anova, compare, pool
from tests.conformance.kinds import RESPONSES, ignoring

pyplot.switch_backend("agg")

STEP = 1e-5
DRAWS = 1000


class Check(NamedTuple):
    calls: list[str]
    ask: Callable
    verify: Callable
    tolerance: float | None
    is_slow: bool
    kinds: tuple[str, ...] | None


CHECKS = {}


def check(calls, ask, *, tolerance=1e-5, is_slow=False, kinds=None):
    """Register an identity, ``verify(case, answer)``, for the answer ``ask(model, case)``.

    Args:
        calls: What ``ask`` uses, with spaces between. The first is its name in the manual's table of refusals.
        tolerance: How near the answers on clean and untidy rows must be. None, if they need not agree, as draws.
        is_slow: Whether to ask only in the harder case, that of untidy rows. It suits a refit, or an answer
            that its identity ties to others which are asked in both.
        kinds: The only kinds to ask, for a very slow question.
    """

    def register(verify):
        CHECKS[verify.__name__] = Check(calls.split(), ask, verify, tolerance, is_slow, kinds)
        return verify

    return register


def close(found, expected, tolerance=1e-8):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    assert not expected.size or np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, tolerance, tolerance)


def columns(answer):
    """A row for each row, and a column for each class, parameter or linear predictor."""
    values = np.asarray(answer, float)
    return values[:, None] if values.ndim == 1 else values


def total(answer):
    return columns(answer).sum(axis=1)


def moved(case, step):
    return case.new.assign(**{case.variable: case.new[case.variable] + step})


def assert_within_limits(table):
    lower, fit, upper = (columns(table[part]) for part in ("lower", "fit", "upper"))
    assert np.all((lower <= fit + 1e-12) & (fit <= upper + 1e-12) | np.isnan(fit))


def standard_errors(matrix, covariance):
    return np.sqrt(np.einsum("ij,jk,ik->i", matrix, covariance, matrix))


def has_one_predictor(case):
    return case.model.linear_predictor.ndim == 1


def predicts_a_mean(case):
    """Whether ``predict`` gives the response's mean, as the inverse link of one linear predictor."""
    return has_one_predictor(case) and not case.has("ocat", "cox.ph", "gfam", "ziP")


def has_correlated_errors(case):
    return case.has("correlation=", "rho=")


def has_lags(case):
    return "lag(" in case.kind.formula


def is_marginal_likelihood(model):
    return model.method.endswith("ML")


# The fit


def figures(model, case):
    names = ("nobs", "coef", "edf", "edf_total", "scale", "correlation", "deviance", "null_deviance")
    found = {name: getattr(model, name) for name in (*names, "score", "converged", "method", "formula")}
    return found | {"theta": np.arctan(model.theta), "sp": np.arctan(model.sp)}  # either may be as good as infinite


@check("coef nobs edf edf_total sp scale theta correlation deviance null_deviance converged method formula", figures)
def the_figures_are_consistent(case, found):
    assert found["converged"]
    assert found["nobs"] == np.count_nonzero(case.weights)
    assert found["formula"] == case.kind.recipe.args[0] or case.has("random=")
    assert found["edf"].sum() - 1e-8 <= found["edf_total"] <= len(found["coef"]) + 1e-8
    assert found["correlation"].empty != has_correlated_errors(case)


@check("fitted linear_predictor family", lambda model, case: (model.fitted, model.linear_predictor))
def the_fitted_values_are_the_predictions_for_the_rows(case, found):
    for answer, scale in zip(found, ("response", "link"), strict=True):
        close(answer, case.model.predict(case.data, type=scale).loc[answer.index])
    if predicts_a_mean(case):
        close(case.model.family.links[0].link(found[0].to_numpy()), found[1])


@check("aic bic loglik compare", lambda model, case: (model.loglik, model.aic, model.bic))
def the_criteria_are_those_of_compare(case, found):
    with ignoring("independent" if has_correlated_errors(case) else None):
        row = compare(case.model).iloc[0]
    np.testing.assert_allclose(found, row[["loglik", "aic", "bic"]].to_numpy(float))
    np.testing.assert_allclose(row["aic"], 2 * row["df"] - 2 * row["loglik"])
    assert np.isnan(row["aic"]) == case.has("quasi", "quasipoisson", "quasibinomial")


@check("history score", lambda model, case: model.history.drop(columns="gradient")[-1:], tolerance=None)
def the_history_ends_at_the_fit(case, last):
    close(last.iloc[0], [case.model.score, *case.model.sp], 1e-6)


def summary_tables(model, case):
    summary = model.summary()
    return summary.parametric, summary.smooths, summary.deviance_explained, summary.r_squared


@check("summary anova", summary_tables, tolerance=1e-4)
def the_summary_reports_the_fit(case, found):
    (parametric, smooths, *_), model = found, case.model
    estimated = parametric.dropna()
    close(estimated["estimate"], model.coef[estimated.index])
    close(estimated["std_error"] ** 2, [model.vcov().at[name, name] for name in estimated.index])
    close(smooths["edf"], model.edf[smooths.index])
    close(anova(model).smooths, smooths)


@check("conf_int", lambda model, case: model.conf_int())
def a_limit_reaches_zero_at_the_level_of_the_test(case, limits):
    tests = case.model.summary().parametric.dropna()
    close((limits["lower"] + limits["upper"])[tests.index] / 2, tests["estimate"])
    for name, p_value in tests["p_value"][tests["p_value"].between(1e-9, 0.999)][:2].items():
        reaching = case.model.conf_int(level=1 - p_value).loc[name, ["lower", "upper"]]
        close(reaching.abs().min() / tests.at[name, "std_error"], 0, 1e-4)


def saved_answers(model, case):
    return model.coef, model.vcov(), model.residuals(), model.predict(case.new, se=True), [model.aic, model.score]


@check("save load", saved_answers, is_slow=True)
def a_loaded_model_is_the_original(case, found):
    for answer, original in zip(found, saved_answers(case.original, case), strict=True):
        close(answer, original, 1e-10)


@check("update", lambda model, case: refitted(case, model.update).fitted, is_slow=True)
def an_update_that_changes_nothing_is_the_same_fit(case, fitted):
    close(fitted, case.model.fitted, 1e-3)


def refitted(case, refit, *arguments):
    with case.kind.expecting_its_warning():
        return refit(*arguments)


def is_held_out(case):
    return case.rows.index.isin(case.labels.index[case.labels % 20 == 19])


def held_out_predictions(model, case):
    fold = np.flatnonzero(~is_held_out(case)), np.flatnonzero(is_held_out(case))
    return refitted(case, model.cross_validate, [fold]).predictions.loc[case.rows.index[is_held_out(case)]].to_numpy()


@check("cross_validate", held_out_predictions, is_slow=True)
def cross_validation_predicts_from_the_other_rows(case, predictions):
    data, held_out = case.data, case.rows.index[is_held_out(case)]
    # Blank responses leave the rows in their places, for the sake of lags and series. An update starts its search
    # where the folds do, and so finds the same one of several optima.
    others = data.assign(**{name: data[name].drop(held_out) for name in RESPONSES})
    close(
        predictions,
        refitted(case, case.model.update, None, others).predict(data.loc[: held_out[-1]]).loc[held_out],
        1e-3,
    )


@check("evaluate", lambda model, case: model.evaluate(case.data), tolerance=1e-4)
def the_rows_of_the_fit_score_its_deviance(case, scores):
    assert scores["n"] == case.model.nobs
    assert np.isfinite(scores).all()
    if not case.has("qgam", "cox.ph") and not has_correlated_errors(case):
        close(scores["deviance"], case.model.deviance, 1e-6)


# Predictions


@check('predict(type="terms")', lambda model, case: model.predict(case.new, type="terms"))
def the_terms_add_up_to_the_link(case, terms):
    link = case.model.predict(case.new, type="link")
    repeats = [2 if case.kind.name == "shared terms" and label.startswith("s") else 1 for label in terms]
    close(terms @ repeats + np.sum(terms.attrs["intercept"]) + offsets(case), total(link))
    first = terms.columns[0]
    without = case.model.predict(case.new, type="link", exclude=first)
    close(total(link) - total(without), terms[first] * repeats[0])


def offsets(case):
    """The sum of all the new rows' offsets, worked out from the recipe."""
    given = [
        *re.findall(r"offset\((.*?\)?)\)(?= \+|$)", case.kind.formula),
        case.kind.recipe.keywords.get("offset", "0"),
    ]
    return sum(case.new.eval(each) for each in given)


@check('predict(type="lpmatrix") vcov', lambda model, case: (model.predict(case.new, type="lpmatrix"), model.vcov()))
def the_link_and_its_error_follow_from_the_model_matrix(case, found):
    assert_link_follows(case, case.model, *found)


def assert_link_follows(case, model, matrix, covariance, **options):
    link = model.predict(case.new, type="link", se=True, **options)
    parts = [matrix.to_numpy() * own for own in predictors_columns(case)]
    if not has_known_boundary(case):
        close(sum(parts) @ model.coef.to_numpy() + offsets(case), total(link["fit"]))
    close(np.transpose([standard_errors(part, covariance) for part in parts]), columns(link["se"]), 1e-6)


def has_known_boundary(case):
    """A soap film's known values are part of its term, but have no column in the model matrix."""
    return "known_pond" in case.kind.formula


def predictors_columns(case):
    """For each linear predictor, which coefficients it has. Each begins with its intercept."""
    names = case.model.coef.index
    number = np.cumsum(names.str.fullmatch(r"\(Intercept\)\.\d"))
    is_shared = names.str.startswith("s") & (case.kind.name == "shared terms")
    return [(number == each) | is_shared for each in range(number.max() + 1)]


def unconditional_vcov(model, case):
    with ignoring(None if is_marginal_likelihood(model) else "unconditional"):
        return model.vcov(unconditional=True)


@check("vcov(unconditional=True)", unconditional_vcov, tolerance=1e-3)
def not_knowing_the_smoothness_adds_variance(case, covariance):
    model = case.model
    assert np.linalg.eigvalsh(covariance - model.vcov()).min() > -1e-8
    if is_marginal_likelihood(model):
        assert_link_follows(case, model, model.predict(case.new, type="lpmatrix"), covariance, unconditional=True)


@check('with_vcov("frequentist")', lambda model, case: model.with_vcov("frequentist").vcov())
def the_frequentist_covariance_is_within_the_bayesian(case, covariance):
    model = case.model
    assert np.linalg.eigvalsh(model.vcov() - covariance).min() > -1e-8
    assert_link_follows(case, model.with_vcov("frequentist"), model.predict(case.new, type="lpmatrix"), covariance)


@check('with_vcov("sandwich")', lambda model, case: model.with_vcov("sandwich").vcov())
def clusters_of_one_row_are_no_clusters(case, covariance):
    close(case.model.with_vcov("sandwich", cluster=np.arange(len(case.rows))).vcov(), covariance)


def jackknife(model, case):
    """Rows with the same value are one cluster, however they are ordered."""
    with ignoring("in effect only"):
        return model.with_vcov("jackknife", cluster=pd.factorize(case.rows["z"], sort=True)[0] % 25)


@check('with_vcov("jackknife")', lambda model, case: jackknife(model, case).summary().parametric, is_slow=True)
def a_jackknife_has_its_clusters_degrees_of_freedom_and_can_be_pooled(case, table):
    assert np.isfinite(table["std_error"]).all()
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(table["statistic"].abs(), 24))
    np.testing.assert_allclose(pool([table, table])["df"], 24 * 25 / 27)


def in_one_stratum(model, case):
    return model.with_vcov("sandwich", strata=np.zeros(len(case.rows))).vcov()


@check("with_vcov(strata=)", in_one_stratum, is_slow=True)  # rows of no weight are part of a design
def a_stratum_adds_nothing_to_the_sandwich(case, covariance):
    """It centres the scores, and drops the factor for the coefficients."""
    plain = case.model.with_vcov("sandwich").vcov()
    assert np.linalg.eigvalsh(plain - covariance).min() > -1e-8 * np.abs(plain).max(axis=None)


@check('predict(interval="confidence")', lambda model, case: model.predict(case.new, se=True, interval="confidence"))
def confidence_limits_are_those_of_the_link(case, table):
    assert_within_limits(table)
    link = case.model.predict(case.new, type="link", se=True, interval="confidence")
    link, table = link.dropna(), table.dropna()
    reach = columns(link["upper"] - link["fit"]) / columns(link["se"])
    assert np.all((reach > stats.norm.isf(0.025) - 1e-8) & (reach < stats.t.isf(0.025, 1)))
    if predicts_a_mean(case):
        to_link, fit = case.model.family.links[0].link, table["fit"].to_numpy()
        close(np.sort(to_link(table[["lower", "upper"]].to_numpy())), link[["lower", "upper"]], 1e-6)
        close(table["se"] * np.abs(to_link(fit + STEP) - to_link(fit - STEP)) / (2 * STEP), link["se"], 1e-5)


def with_a_gap(case):
    gap = case.new[:1].assign(x=np.nan, z=np.nan, t=np.nan, id=np.nan).set_axis(["gap"])
    return pd.concat([case.new, gap])


@check("predict", lambda model, case: model.predict(with_a_gap(case), se=True))
def an_incomplete_row_is_nan_and_leaves_the_others_alone(case, table):
    assert table.loc["gap"].isna().all()
    assert list(table[1:].dropna().index) == list(case.new.index[1:])  # the first row has no lag
    close(table.drop("gap"), case.model.predict(case.new, se=True))


@check('predict(interval="prediction")', lambda model, case: model.predict(case.new, interval="prediction", level=0.8))
def prediction_limits_widen_with_their_level(case, table):
    wider = case.model.predict(case.new, interval="prediction", level=0.99).dropna()
    close(table["fit"], case.model.predict(case.new))
    lower, upper = (columns(table.dropna()[side]) for side in ("lower", "upper"))
    assert np.all((columns(wider["lower"]) <= lower) & (lower <= upper) & (upper <= columns(wider["upper"])))


# Draws


@check('sample(what="coef")', lambda model, case: model.sample(n=DRAWS, what="coef", seed=0), tolerance=None)
def drawn_coefficients_have_the_posterior_mean_and_covariance(case, draws):
    covariance = case.model.vcov().to_numpy()
    errors = np.sqrt(np.diag(covariance)) + 1e-12
    close((draws.mean(axis=1) - case.model.coef) / errors, 0 * errors, 5 / np.sqrt(DRAWS))
    close((np.cov(draws) - covariance) / np.outer(errors, errors), 0 * covariance, 7 / np.sqrt(DRAWS))


@check('sample(what="mean")', lambda model, case: model.sample(case.new, DRAWS, seed=0), is_slow=True)
def drawn_means_are_those_of_the_drawn_coefficients(case, draws):
    model = case.model
    if predicts_a_mean(case) and not has_known_boundary(case):
        coef = model.sample(n=DRAWS, what="coef", seed=0)
        link = (model.predict(case.new, type="lpmatrix") @ coef).add(offsets(case), axis=0)
        close(model.family.links[0].inverse(link.to_numpy()), draws, 1e-6)
    else:  # to first order
        table = model.predict(case.new, se=True)
        low, middle, high = np.quantile(columns(draws).reshape(len(draws), -1, DRAWS), [0.16, 0.5, 0.84], axis=2)
        errors = columns(table["se"])
        shift = 0.5 if case.has("ziP") else 0.25  # its drawn slope multiplies the drawn η, which is of second order
        assert np.all(np.abs(middle - columns(table["fit"])) < shift * errors + 0.01)
        assert np.all(np.abs((high - low) / 2 - errors) < 0.25 * errors + 0.01)


@check("simulate", lambda model, case: model.simulate(n=200, seed=0), tolerance=None)
def simulated_responses_have_the_fitted_means(case, draws):
    assert draws.index.equals(case.rows.index)
    assert draws.notna().all(axis=None)
    if predicts_a_mean(case):
        draws = draws["successes"] / (draws["successes"] + draws["failures"]) if "failures" in draws else draws
        totals = (draws == draws.max(axis=None) if draws[0].dtype == object else draws).sum()
        assert abs(totals.mean() - case.model.fitted.sum()) < 4.5 * totals.sem()


@check('sample(what="response")', lambda model, case: model.sample(case.new, DRAWS, "response", 0), is_slow=True)
def drawn_responses_fill_the_prediction_interval(case, draws):
    model, values = case.model, columns(draws)[:, :DRAWS]
    if case.has("ocat", "multinom"):
        shares = np.transpose([np.mean(values == each, axis=1) for each in np.unique(values)])
        close(shares, model.predict(case.new), 0.06)
        return
    limits = model.predict(case.new, interval="prediction", level=0.8)
    lower, upper = (columns(limits[side])[:, :1] for side in ("lower", "upper"))
    complete, middle = np.isfinite(lower[:, 0]), np.median(values, axis=1, keepdims=True)
    assert np.all(((lower <= middle) & (middle <= upper))[complete])
    if case.has("shash"):  # the limits are right to first order, too rough for a skewness known to within ±3
        return
    for beyond, reaching in [(values < lower - 1e-9, values <= lower), (values > upper + 1e-9, values >= upper)]:
        assert beyond[complete].mean() < 0.125
        assert reaching[complete].mean() > 0.075


# Effects


def curve(case):
    """The label of the first smooth of the numeric covariate, or else of the first term that has it."""
    labels = [*case.model.edf.index, *case.model.predict(case.new, type="terms")]
    return next((label for label in labels if re.search(rf"(?<!\| )\b{case.variable}\b", label)), labels[0])


def own_term(case):
    """For the effect of lag(x), a column x holds the lagged values themselves: those that the next rows have."""
    rows = pd.concat([case.new, case.new[:1]]) if has_lags(case) else case.new
    return case.model.predict(rows, type="terms", se=True, terms=curve(case))[-len(case.new) :]


@check("partial_effect", lambda model, case: model.partial_effect(curve(case), case.new))
def a_partial_effect_is_its_term(case, table):
    close(table[["fit", "se"]], own_term(case))
    assert_within_limits(table)


def robust_effect(model, case):
    with case.kind.expecting_its_warning():  # the variances are fitted to the same covariates
        return model.partial_effect(curve(case), case.new, band="robust")


@check('band="robust"', robust_effect, is_slow=True)
def a_robust_band_surrounds_the_same_effect(case, table):
    close(table[["fit"]], own_term(case)["fit"])
    assert_within_limits(table)


def derivatives(model, case):
    """On a grid, whose columns may be such as lag(x), along the first of them."""
    label = curve(case)
    grid = model.partial_effect(label, n=4).dropna().drop(columns=["fit", "se", "lower", "upper"])
    wrt = next(name for name in grid if re.search(rf"\b{case.variable}\b", name)) if case.kind.variable else None
    return model.derivatives(label, wrt=wrt, n=4).dropna(), label, wrt


@check("derivatives", derivatives, is_slow=True)
def derivatives_are_differences_of_the_effect(case, found):
    table, label, wrt = found
    column = case.variable if has_lags(case) else wrt
    above, below = (case.model.partial_effect(label, table.assign(**{column: table[wrt] + h})) for h in (STEP, -STEP))
    slopes = (above["fit"] - below["fit"]).dropna() / (2 * STEP)  # a step may leave a soap film
    close(table["fit"][slopes.index], slopes, 1e-3)
    assert_within_limits(table)


def differences(model, case):
    label = next((label for label in model.edf.index if re.search(r"[:,]g|z \|", label)), 0)
    return model.differences(label, data=case.new, group_means=True, levels=two_levels(case)[1])


def two_levels(case):
    name = next(iter(re.findall(r"z \|+ (\w+)", case.kind.formula)), "g")
    return name, sorted(set(case.new[name]))[:2]


@check("differences", differences)
def differences_are_those_of_the_link(case, table):
    name, levels = two_levels(case)
    one, other = (case.model.predict(case.new.assign(**{name: level}), type="lpmatrix") for level in levels)
    close(table["fit"], (one - other) @ case.model.coef)
    close(table["se"], standard_errors(one - other, case.model.vcov()))


# Averages

#: Under these options an average is over the predictions as they are, with each group's own effect.
OF_FITTED_GROUPS = {"random": "fitted"}


def set_column(case):
    """A column of the model, and two values for it."""
    return (case.variable, [0.3, 0.6]) if case.kind.variable else ("id", [3, 6])


def average(method, case, *arguments, **options):
    """A parameter whose formula lacks the covariate has nothing to test, and the first row has no lag."""
    warning = "p_value is NaN" if not has_one_predictor(case) else "leave out" if has_lags(case) else None
    with ignoring(warning):
        return method(set_column(case)[0], *arguments, **options, **OF_FITTED_GROUPS)


def mean_predictions(case, rows, weights):
    """With the covariate at each of the two values."""
    name, values = set_column(case)
    predictions = (columns(case.model.predict(rows.assign(**{name: value}))) for value in values)
    return [np.ma.average(np.ma.masked_invalid(each), axis=0, weights=weights) for each in predictions]


@check("marginal_means", lambda model, case: average(model.marginal_means, case, set_column(case)[1]))
def marginal_means_are_averages_of_predictions(case, table):
    counted = case.rows.index[case.weights > 0]
    close(table["fit"], np.ravel(mean_predictions(case, case.data, 1.0 * case.data.index.isin(counted))))
    assert_within_limits(table)


@check(
    "contrasts",
    lambda model, case: average(model.contrasts, case, set_column(case)[1], case.new, weights="w"),
    is_slow=True,
)
def contrasts_are_differences_of_averages(case, table):
    low, high = mean_predictions(case, case.new, case.new["w"])
    close(table["fit"], high - low)
    assert_within_limits(table)


@check(
    "contrasts",
    lambda model, case: average(
        model.contrasts, case, set_column(case)[1], case.new, weights="w", total=True, pairs={"twice": [-2, 2]}
    ),
    is_slow=True,
)
def weighted_contrasts_of_totals_are_those_of_sums(case, table):
    low, high = mean_predictions(case, case.new, case.new["w"])
    is_known = np.isfinite(columns(case.model.predict(case.new))).all(axis=1)
    close(table["fit"], 2 * (high - low) * case.new["w"][is_known].sum())
    assert_within_limits(table)


def over_one_cell(model, case):
    """The grid of a single row, which has no lags of its own."""
    return average(model.marginal_means, case, set_column(case)[1], case.new[:1], over="grid")


@check("marginal_means", over_one_cell, is_slow=True)
def a_grid_of_one_cell_has_its_predictions(case, table):
    series = case.new.iloc[[0] * 6].reset_index(drop=True)
    close(table["fit"], np.ravel(mean_predictions(case, series, None)))
    assert_within_limits(table)


@check("slopes", lambda model, case: average(model.slopes, case, case.new, average=False), is_slow=True)
def slopes_are_differences_of_predictions(case, table):
    above, below = (columns(case.model.predict(moved(case, step))) for step in (STEP, -STEP))
    close(table["fit"], np.ravel(above - below) / (2 * STEP), 1e-3)


@check("slopes", lambda model, case: average(model.slopes, case, case.new, type="link"), is_slow=True)
def the_error_of_an_average_slope_follows_from_the_model_matrix(case, table):
    above, below = (case.model.predict(moved(case, step), type="lpmatrix").mean() for step in (STEP, -STEP))
    gradients = np.array([own * (above - below) / (2 * STEP) for own in predictors_columns(case)])
    close(table["se"], standard_errors(gradients, case.model.vcov()), 1e-3)


# Diagnostics


@check('residuals("deviance")', lambda model, case: model.residuals())
def deviance_residuals_make_up_the_deviance(case, residuals):
    close(np.sum(columns(residuals) ** 2), case.model.deviance)


@check('residuals("response")', lambda model, case: model.residuals("response"))
def response_residuals_are_what_the_mean_leaves(case, residuals):
    response = case.kind.formula.partition(" ~")[0]
    assert np.isfinite(columns(residuals)).all()
    if predicts_a_mean(case) and response in case.rows:
        close(residuals, case.rows[response] - case.model.fitted)


@check('residuals("working")', lambda model, case: model.residuals("working"))
def working_residuals_are_on_the_scale_of_the_link(case, residuals):
    model = case.model
    assert np.isfinite(columns(residuals)).all()
    if model.family.is_exponential and model.family.is_canonical:  # as in mgcv, other links have Newton's
        to_link, fit = model.family.links[0].link, model.fitted.to_numpy()
        close(residuals, model.residuals("response") * (to_link(fit + STEP) - to_link(fit - STEP)) / (2 * STEP), 1e-4)


@check('residuals("pearson")', lambda model, case: (model.residuals("pearson"), model.residuals("normalized")))
def normalized_residuals_are_pearsons_unless_errors_are_correlated(case, found):
    pearson, normalized = map(columns, found)
    assert np.allclose(pearson, normalized, 0, 1e-12) != has_correlated_errors(case)
    assert not pearson[case.weights == 0].any()
    if predicts_a_mean(case) and not case.has("qgam"):
        assert np.all(pearson * columns(case.model.residuals("response")) >= 0)


@check('residuals("quantile")', lambda model, case: model.residuals("quantile"), tolerance=None)
def quantile_residuals_rise_with_the_response(case, residuals):
    model, used = case.model, case.weights > 0
    assert np.isfinite(columns(residuals)).all()
    if model.family.is_least_squares:
        close(residuals, model.residuals("pearson") / np.sqrt(model.scale))
    elif not case.has("multinom", "cox.ph"):
        assert np.corrcoef(total(residuals)[used], total(model.residuals())[used])[0, 1] > 0.6


@check("leverage", lambda model, case: model.leverage)
def leverage_sums_to_the_edf(case, leverage):
    # Rows share their risk sets under cox.ph, and fREML's edf is that of its last working model.
    close(leverage.sum(), case.model.edf_total, 0.1 if case.has("cox.ph") else 1e-4 if case.has("bam") else 1e-6)
    assert not leverage[case.weights == 0].any()


@check("cooks_distance", lambda model, case: model.cooks_distance)
def cooks_distance_follows_from_the_leverage(case, distances):
    model = case.model
    assert np.all(distances >= 0)
    assert not distances[case.weights == 0].any()
    if predicts_a_mean(case) and model.family.has_variance:
        hat = model.leverage
        close(distances, (model.residuals("pearson") / (1 - hat)) ** 2 * hat / (model.scale * model.edf_total))


@check("autocorrelation", lambda model, case: model.autocorrelation(1, type="pearson"))
def autocorrelation_starts_at_one(case, table):
    close(table.query("lag == 0")["acf"], 1)
    assert table["acf"].abs().max() < 1 + 1e-12


def places(case):
    return [case.data["x"], case.data["z"]]


@check("variogram", lambda model, case: model.variogram(*places(case), bins=1, max_distance=9), tolerance=None)
def the_semivariance_of_all_pairs_is_the_variance(case, table):
    model, used = case.model, (case.weights > 0) & case.rows[["x", "z"]].notna().all(axis=1)
    kind = "normalized" if has_correlated_errors(case) else "quantile" if model.family.has_likelihood else "pearson"
    variances = columns(model.residuals(kind))[used].var(axis=0, ddof=1) / (1 if kind == "quantile" else model.scale)
    close(table[["semivariance", "lower", "upper"]], np.outer(variances, [1, 1, 1]))


@check("concurvity", lambda model, case: model.concurvity())
def concurvity_is_at_most_its_worst(case, table):
    assert np.all(table >= 0)
    assert np.all(table.max(axis=1) <= np.minimum(table["worst"] + 1e-8, 1))


def basis_check(model, case):
    report = model.check()
    return report.smooths.drop(columns="p_value"), report.rank, report.n_coef


@check("check", basis_check, tolerance=1e-4)
def the_check_reports_the_fit(case, found):
    smooths, rank, n_coef = found
    close(smooths["edf"], case.model.edf[smooths.index])
    assert np.all(smooths["edf"] <= smooths["k"] + 1e-8)
    assert rank <= n_coef == len(case.model.coef)


@check("variance_function", lambda model, case: model.variance_function("~ 1").predict(case.new), is_slow=True)
def a_constant_variance_is_the_mean_square(case, variances):
    model, used = case.model, case.weights > 0
    weights = case.weights * (2 if case.kind.formula.startswith("cbind") else 1)  # the trials
    squares = (weights * model.residuals("response") ** 2)[used]
    if has_correlated_errors(case):  # their leverages are not public
        assert 1 <= variances.iloc[0] / squares.mean() < 1.5
    else:
        close(variances, np.mean(squares / (1 - model.leverage[used] * has_one_predictor(case))), 1e-4)


# Random effects


def components(model, case):
    with ignoring(None if is_marginal_likelihood(model) else "The limits are NaN"):
        return model.variance_components()


@check("variance_components", lambda model, case: components(model, case)["std_dev"], tolerance=1e-3)
def variance_components_lie_within_their_limits(case, deviations):
    table = components(case.model, case)  # the limits of a variance of zero are as good as infinite, so not compared
    assert_within_limits(table.dropna().rename(columns={"std_dev": "fit"}))
    if case.model.family.is_least_squares and "scale" in table.index and not case.has("gamma="):
        close(deviations["scale"] ** 2, case.model.scale, 1e-5)


def grouping(case):
    """The name of the first random effect's groups."""
    found = re.search(r"\| (\w+)|s\((?:factor\()?(\w+)\)?, bs='re'", case.kind.formula)
    return found[1] or found[2] if found else "id"


@check("random_effects", lambda model, case: model.random_effects(grouping(case), se=True))
def random_effects_make_up_their_terms(case, table):
    group, terms = grouping(case), case.model.predict(case.new, type="terms")
    own = table["fit"].loc[case.new[group].astype(str)]
    values = case.new.assign(**{"(Intercept)": 1})[own.columns]
    close(total(own.to_numpy() * values)[1:], total(terms.filter(regex=rf"(\| |\(){group}\)"))[1:])


@check("random_covariance", lambda model, case: model.random_covariance(grouping(case)))
def random_covariances_are_the_variance_components(case, covariance):
    deviations = components(case.model, case)["std_dev"].to_numpy()
    assert np.isclose(np.sqrt(np.diag(covariance))[:, None], deviations).any(axis=1).all()


# Plots, which are slow, and are tested at length in tests/plotting

DRAWN = ("zero weights", "by", "gaulss", "cox", "cnorm", "mvn", "gfam")


def drawn(figure, part="estimate"):
    """The points of the first artist that shows this part, or of the first scatter."""
    try:
        first = figure.findobj(lambda artist: artist.get_gid() == part if part else isinstance(artist, PathCollection))[
            0
        ]
        return np.asarray(first.get_xydata() if hasattr(first, "get_xydata") else first.get_offsets(), float)
    finally:
        pyplot.close(figure)


def plot_check(call, *arguments, part="estimate", kinds=DRAWN, **options):
    def ask(model, case):
        return drawn(getattr(model, call)(*arguments, figsize=(9, 7), **options), part)

    return check(call, ask, is_slow=True, kinds=kinds)


@plot_check("plot", 0, n=9)
def plot_draws_the_partial_effect(case, line):
    close(line, case.model.partial_effect(0, n=9)[["x", "fit"]])


@plot_check("plot_derivatives", 0, n=9)
def plot_derivatives_draws_their_table(case, line):
    close(line, case.model.derivatives(0, n=9)[["x", "fit"]])


@plot_check("plot_differences", "s(x)", n=9, levels=["a", "b"], kinds=["by"])
def plot_differences_draws_their_table(case, line):
    close(line, case.model.differences("s(x)", n=9, levels=["a", "b"])[["x", "fit"]])


@plot_check("plot_predictions", "x", type="link", n=9, kinds=["gamma", "cox", "cnorm", "ar1"])
def plot_predictions_draws_predictions(case, line):
    close(line[:, 1], case.model.predict({"x": line[:, 0]}, type="link"))


@plot_check("plot_autocorrelation", 3, kinds=["zero weights", "cox", "ar1, panel"])
def plot_autocorrelation_draws_its_table(case, points):
    table = case.model.autocorrelation(3)
    close(points, table[table["lag"].isin(points[:, 0])][["lag", "acf"]])


@plot_check("plot_residuals", "x", part="rows", kinds=[*DRAWN, "quantile", "custom"])
def plot_residuals_draws_those_of_the_rows_that_count(case, points):
    close(points, np.column_stack([case.rows["x"], columns(case.model.residuals("quantile"))[:, 0]])[case.weights > 0])


@plot_check("plot_variogram", "x", "z", kinds=["te", "B-spline tensor"])
def plot_variogram_draws_its_table(case, points):
    close(points, case.model.variogram("x", "z")[["distance", "semivariance"]])


@plot_check("plot_rootogram", kinds=None)
def the_rootogram_expects_as_many_rows_as_there_are(case, points):
    close(np.sum(points[:, 1] ** 2), case.model.nobs if case.kind.name == "trials as weights" else case.weights.sum())


@plot_check("plot_diagnostics", part="rows")
def the_quantile_plot_draws_the_residuals_of_the_rows_that_count(case, points):
    close(points[:, 1], np.sort(columns(case.model.residuals())[case.weights > 0], axis=None))


@plot_check("plot_fit", part="rows", kinds=["zero weights", "gaulss", "mvn"])
def plot_fit_draws_the_response_against_its_fit(case, points):
    pairs = np.column_stack([columns(case.model.fitted)[:, 0], case.rows["y"]])[case.weights > 0]
    close(np.sort(points, axis=0), np.sort(pairs, axis=0))


@plot_check("plot_map", "x", "z", part=None, kinds=["te", "B-spline tensor"])
def plot_map_draws_the_rows_that_count(case, points):
    close(np.sort(points, axis=0), np.sort(case.rows[["x", "z"]][case.weights > 0], axis=0))


@plot_check("plot_random_effects", kinds=["zero weights", "frailty"])
def plot_random_effects_draws_their_table(case, points):
    close(np.sort(points[:, 0]), np.sort(total(case.model.random_effects("id"))))
