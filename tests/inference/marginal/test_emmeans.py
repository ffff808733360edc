"""The models of fixtures/make_marginal.R."""

import json
from functools import cache
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import gam
from tests.inference.recorded import DATA

RECORD = json.loads((Path(__file__).parents[2] / "fixtures" / "marginal.json").read_text(encoding="utf-8"))
MODELS = {
    "linear": ("y ~ g * z + x0", "gaussian"),
    "smooth": ("y ~ g + z + s(x1, by=g)", "gaussian"),
    "logistic": ("cbind(wins, losses) ~ g + x1", "binomial"),
    "counts": ("count ~ g * x0 + offset(log(exposure))", "poisson"),
}
AT = {"x1": 0.3}
QUESTIONS = {
    "means": ("linear", lambda model: model.marginal_means("g")),
    "reference": ("linear", lambda model: model.contrasts("g")),
    "smooth_means": ("smooth", lambda model: model.marginal_means("g", at={"x1": [0.2, 0.7]})),
    "smooth_contrasts": ("smooth", lambda model: model.contrasts("x1", [0.2, 0.7], at={"g": list("abc")})),
    "odds_ratios": ("logistic", lambda model: model.contrasts("g", comparison="odds_ratio", at=AT)),
    "risk_ratios": ("logistic", lambda model: model.contrasts("g", comparison="ratio", at=AT)),
    "risk_differences": ("logistic", lambda model: model.contrasts("g", at=AT)),
    "rates": ("counts", lambda model: model.marginal_means("g", at={"x0": 0.5, "exposure": 1})),
    "slopes": ("linear", lambda model: model.slopes("z", by="g")),
    "slope_differences": ("linear", lambda model: model.slopes("z", between="g", pairs="all")),
    "response_slopes": ("logistic", lambda model: model.slopes("x1", at=AT | {"g": list("abc")})),
}


@cache
def model_of(name):
    formula, family = MODELS[name]
    return gam(formula, DATA, family, method="REML")


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_table_is_that_of_emmeans(name):
    model, ask = QUESTIONS[name]
    table = ask(model_of(model))
    for column in table.columns.intersection(RECORD["emmeans"][name]):
        assert_allclose(table[column], RECORD["emmeans"][name][column], rtol=1e-3 if column == "p_value" else 2e-5)


def test_holm_adjusts_the_p_values_alone():
    table, plain = (model_of("linear").contrasts("g", pairs="all", adjust=adjust) for adjust in ("holm", None))
    assert_allclose(table["p_value"], RECORD["emmeans"]["holm"]["p_value"], rtol=1e-5)
    assert table["lower"].equals(plain["lower"])


def test_simultaneous_limits_are_those_of_the_multivariate_t():
    table = model_of("linear").contrasts("g", pairs="all", adjust="simultaneous")
    for column in ("lower", "upper", "p_value"):  # emmeans integrates by simulation too
        assert_allclose(table[column], RECORD["emmeans"]["simultaneous"][column], atol=1e-3)


def test_all_pairs_of_a_balanced_design_get_tukeys_limits_and_p_values():
    table = gam("y ~ factor(k)", DATA.assign(k=DATA.index % 6)).contrasts("k", pairs="all", adjust="simultaneous")
    tukey = stats.studentized_range(6, len(DATA) - 6)
    assert_allclose(table["upper"] - table["fit"], tukey.ppf(0.95) / 2**0.5 * table["se"], rtol=2e-3)
    assert_allclose(table["p_value"][:4], tukey.sf(2**0.5 * abs(table["fit"] / table["se"])[:4]), atol=2e-3)


def test_hazard_ratios_and_survival_are_those_of_survival():
    model = gam("t ~ g + x0", DATA.assign(t=DATA["time"].round(1)), "cox.ph", weights="event")
    ratios = [model.contrasts(name, comparison="ratio")[["fit", "lower", "upper"]] for name in ("g", "x0")]
    assert_allclose([*ratios[0].values, *ratios[1].values], RECORD["hazard_ratios"], rtol=1e-5)
    assert_allclose(model.conf_int(exponentiate=True), RECORD["hazard_ratios"], rtol=1e-5)
    curve = model.marginal_means("t", [0.25, 1.05], at={"g": "b", "x0": 0.4})
    assert_allclose(curve[["fit", "se"]].T, [RECORD["survival"]["fit"], RECORD["survival"]["se"]], rtol=1e-5)
