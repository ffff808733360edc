import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from pygam_formula import GAM, GAMError, gam
from pygam_formula.inference.diagnostics.residuals import partial_residuals
from pygam_formula.inference.effects.grids import Domain

FIXTURE = json.loads((Path(__file__).parents[2] / "fixtures" / "effects.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(FIXTURE["data"])
TERMS = [(name, term) for name, case in FIXTURE["cases"].items() for term in case["terms"]]
CURVES = [(name, term) for name, term in TERMS if not term["label"].startswith(("te", "s(group"))]


@cache
def model_of(name):
    case = FIXTURE["cases"][name]
    return gam(case["formula"], DATA, case.get("family", "gaussian"), method="REML", weights=case.get("weights"))


def named(pairs):
    return pytest.mark.parametrize(("name", "term"), pairs, ids=[f"{name}-{term['label']}" for name, term in pairs])


@named(CURVES)
def test_curves_are_those_that_mgcv_plots(name, term):
    table = model_of(name).partial_effect(term["label"], n=15)
    covariate = term["label"].partition("(")[2].rpartition(")")[0]
    assert_allclose(table[covariate], term["x"], atol=1e-6)
    assert_allclose(table["fit"], term["fit"], atol=1e-4)
    assert_allclose(table["se"], term["se"], atol=1e-4)


@named(CURVES)
def test_the_mean_s_uncertainty_is_mgcv_s(name, term):
    table = model_of(name).partial_effect(term["label"], n=15, se_with_mean=True)
    assert_allclose(table["fit"], term["fit"], atol=1e-4)
    assert_allclose(table["se"], term["se_with_mean"], atol=1e-4)


@named(CURVES)
def test_unconditional_errors_are_mgcv_s(name, term):
    table = model_of(name).partial_effect(term["label"], n=15, unconditional=True)
    assert_allclose(table["se"], term["se_unconditional"], atol=1e-3)


@named([(name, term) for name, term in CURVES if term["residuals"] and name != "two_predictors"])
def test_partial_residuals_are_mgcv_s(name, term):
    state = model_of(name)._fitted
    domain = Domain.of(state, [state.term(term["label"])])
    assert_allclose(partial_residuals(domain, state.observations, np.arange(20)), term["residuals"], atol=2e-4)


def test_a_surface_and_its_blanks_are_mgcv_s():
    model, expected = model_of("surface"), FIXTURE["cases"]["surface"]["terms"][1]
    table, fit = model.partial_effect("te(z, v)", n=12), np.array(expected["fit"], float)
    shown = ~np.isnan(fit)
    assert_allclose(table["fit"][shown], fit[shown], atol=1e-4)
    assert_allclose(table["se"][shown], np.array(expected["se"], float)[shown], atol=1e-4)
    distance = model._fitted.covariate_summaries.get().footprints["te(z,v)"].distance(table[["z", "v"]].to_numpy())
    assert 20 < shown.sum() < 124
    assert distance[shown].max() < 0.106
    assert distance[~shown].min() > 0.094


@pytest.mark.parametrize("name", FIXTURE["cases"])
def test_at_the_data_an_effect_is_the_term_that_predict_gives(name):
    model = model_of(name)
    terms = model.predict(DATA, type="terms", interval="confidence", level=0.9)
    for label in terms["fit"]:
        table = model.partial_effect(label, DATA, level=0.9)
        for column in ("fit", "se", "lower", "upper"):
            assert_allclose(table[column], terms[column][label], atol=1e-10)


def test_a_term_is_named_by_label_or_position():
    model = model_of("additive")
    pd.testing.assert_frame_equal(model.partial_effect(1), model.partial_effect(" s( log(w) )"))
    assert list(model.partial_effect(1)) == ["w", "log(w)", "fit", "se", "lower", "upper"]
    assert list(model.partial_effect(1, raw=False)) == ["log(w)", "fit", "se", "lower", "upper"]


def test_the_levels_of_by_come_together_or_alone():
    model = model_of("by")
    together = model.partial_effect("s(x):g", n=5)
    pd.testing.assert_frame_equal(together, model.partial_effect("s(x)", n=5))
    alone = model.partial_effect("s(x):gb", pd.DataFrame({"x": together["x"][:5]}))
    assert list(alone["g"]) == ["b"] * 5
    assert_allclose(alone["fit"], together.query("g == 'b'")["fit"])


def test_random_effects_and_factors_are_their_coefficients():
    model = model_of("random")
    table, own = model.partial_effect("s(group)"), model.coef.index.str.startswith("s(group)")
    assert list(table["group"]) == sorted(set(DATA["group"]))
    assert_allclose(table["fit"], model.coef[own])
    assert_allclose(table["se"], np.sqrt(np.diag(model.vcov()))[own])
    additive = model_of("additive")
    assert_allclose(additive.partial_effect("g")["fit"], [0, *additive.coef[["gb", "gc"]]])


def test_incomplete_rows_give_gaps_on_the_data_s_index():
    rows = pd.DataFrame({"x": [0.2, np.nan, 0.7]}, index=["p", "q", "p"])
    table = model_of("additive").partial_effect("s(x)", rows)
    assert list(table.index) == ["p", "q", "p"]
    assert list(table["fit"].isna()) == [False, True, False]
    assert model_of("additive").partial_effect("s(x)", rows[:0], simultaneous=True).empty


def test_a_lone_smooth_on_the_response_scale_is_the_prediction():
    model = gam("count ~ s(x)", DATA, "poisson")
    table = model.partial_effect("s(x)", type="response")
    expected = model.predict(table[["x"]], interval="confidence")
    assert_allclose(table[expected.columns], expected, rtol=1e-9)


def test_the_response_scale_holds_the_other_terms_at_their_means():
    model = gam("y > 1 ~ g + u + s(x) + s(z)", DATA, "binomial")
    table, terms = model.partial_effect("s(x)", DATA, type="response"), model.predict(type="terms")
    rest = terms.drop(columns="s(x)").sum(axis=1).mean() + terms.attrs["intercept"]
    assert_allclose(table["fit"], special.expit(terms["s(x)"] + rest))


def test_a_second_predictor_s_response_is_its_own_parameter():
    model = gam(["y ~ s(x)", "~ s(z)"], DATA, "gaulss")
    table = model.partial_effect("s.1(z)", DATA, type="response")
    assert_allclose(table["fit"], model.predict().iloc[:, 1])
    assert (table["lower"] < table["fit"]).all()


def test_the_mean_s_uncertainty_counts_a_large_random_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(900), "g": np.arange(900) % 300}).astype({"g": str})
    data["y"] = np.sin(5 * data["x"]) + np.tile(rng.normal(size=300), 3) + rng.normal(size=900)
    model = gam('y ~ s(x) + s(g, bs="re")', data, method="REML")
    assert model._fitted.covariance().is_sparse.any()
    matrix = model.predict(type="lpmatrix")
    for label in ("s(x)", "s(g)"):
        means = matrix.mean() * ~matrix.columns.str.startswith("s(g)")  # the population's effects have the mean zero
        rows = matrix.assign(**means[~matrix.columns.str.startswith(label)]).to_numpy()
        expected = np.sqrt(np.einsum("ij,ij->i", rows @ model.vcov().to_numpy(), rows))
        assert_allclose(model.partial_effect(label, data, type="response")["se"], expected)


def test_odd_covariates_get_fitting_axes():
    data = DATA.assign(
        month=np.arange(200) % 4 + 5, fit=DATA["u"], day=pd.date_range("2021-03-01", periods=200, tz="CET")
    )
    model = gam("y ~ factor(month) + poly(v, 2) + s(fit) + s(day) + s(I(x / u)) + s(abs(z - 0.5)) + s(log1p(w))", data)
    assert list(model.partial_effect("factor(month)")["month"]) == [5, 6, 7, 8]
    assert list(model.partial_effect("poly(v, 2)"))[:2] == ["v", "fit"]
    assert list(model.partial_effect("s(fit)"))[:2] == ["fit_", "fit"]
    assert model.partial_effect("s(I(x/u))").iloc[-1, 0] == (data["x"] / data["u"]).max()
    assert model.partial_effect("s(abs(z - 0.5))").columns[0] == "abs(z - 0.5)"
    days = model.partial_effect("s(day)")["day"]
    assert abs(days.iloc[[0, -1]].array - data["day"].iloc[[0, -1]].array).max() < pd.Timedelta("1ms")
    steep = model.partial_effect("s(log1p(w))")
    for column in ("w", "log1p(w)"):
        assert steep[column].diff().max() < np.ptp(steep[column]) / 95


def test_rows_of_zero_weight_do_not_stretch_the_grid():
    data = DATA.assign(x=[50, *DATA["x"][1:]], weight=[0] + [1] * 199)
    assert gam("y ~ s(x)", data, weights="weight").partial_effect(0)["x"].max() == DATA["x"][1:].max()


def test_a_model_without_rows_gives_the_same_effects_and_does_not_grow():
    def slim(data):
        fitted = gam("y ~ g + s(log(w), bs='cr') + te(z, v)", data)._fitted
        return pickle.dumps(fitted.covariate_summaries), GAM(fitted), GAM(replace(fitted, observations=None))

    small, whole, without = slim(DATA)
    for term in range(3):
        pd.testing.assert_frame_equal(*(each.partial_effect(term, se_with_mean=True) for each in (whole, without)))
    assert len(slim(pd.concat([DATA] * 20))[0]) == len(small)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"term": "s(xx)"}, r"Did you mean 's\(x\)'"),
        ({"term": "s(x, bs='cr', k=10)"}, r"Did you mean 's\(x\)'"),
        ({"term": 9}, "no term at position 9"),
        ({"term": "(Intercept)"}, "is a constant"),
        ({"n": 0}, "n must be a whole number"),
        ({"n": 10**9}, "past the limit"),
        ({"n": 5, "data": DATA}, "not both"),
        ({"level": 95}, "level must be"),
        ({"band": "sandwich"}, "band must be one of"),
        ({"type": "terms"}, "type must be one of"),
        ({"band": "robust", "unconditional": True}, "takes the smoothness as given"),
        ({"data": DATA[["z"]]}, "'x'"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    with pytest.raises(GAMError, match=message):
        model_of("additive").partial_effect(**{"term": "s(x)"} | arguments)


def test_classes_have_no_response_scale_for_one_term():
    with pytest.raises(GAMError, match="plot_predictions"):
        gam("g ~ s(x)", DATA, "ocat").partial_effect(0, type="response")


def test_nested_random_effects_are_listed_for_the_pairs_that_occur():
    rng, plots = np.random.default_rng(0), np.arange(60) // 10
    data = pd.DataFrame({"site": plots // 2, "plot": plots}).astype(str).assign(y=plots + rng.normal(size=60))
    model = gam('y ~ s(site, plot, bs="re")', data, method="REML")
    pairs = data[["site", "plot"]].drop_duplicates()
    table = model.partial_effect(0)
    assert table[["site", "plot"]].to_numpy().tolist() == pairs.to_numpy().tolist()
    assert_allclose(table["fit"], model.predict(pairs) - model.coef.iloc[0])
    assert len(model.partial_effect(0, {"site": ["0"], "plot": ["5"]})) == 1
