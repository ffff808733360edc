"""Warnings about a fit are given when they are true, and their advice works."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMWarning, bam, gam

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(size=240), "z": RNG.uniform(size=240), "g": np.resize(list("abcd"), 240)})
DATA = DATA.assign(y=np.sin(5 * DATA.x) + RNG.normal(3, 0.3, 240), n=RNG.poisson(4, 240) * (DATA.g != "d"))


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return " ".join(str(each.message) for each in seen)


@pytest.mark.parametrize(
    ("family", "unit"),
    [
        *((family, 1) for family in ("poisson", "nb", "quasipoisson", "Tweedie(1.9)", "gaussian(link=log)")),
        *((family, unit) for family in ("quasi(log, mu)", "Tweedie(1.3)", "tw") for unit in (1e-9, 1e9)),
    ],
)
def test_a_group_of_zeros_is_counted_in_any_units(family, unit):
    data = DATA.assign(n=DATA.n * unit)
    assert "In 60 rows" in said(gam, "n ~ g + x", data, family)
    assert not said(gam, "n ~ g + x", data.replace({"g": {"d": "c"}}), family)


@pytest.mark.parametrize("family", ["binomial", "quasibinomial", "binomial(probit)"])
def test_a_group_of_successes_is_counted_among_proportions(family):
    data = DATA.assign(failures=DATA.n, successes=3)
    assert "In 60 rows" in said(gam, "cbind(successes, failures) ~ g", data, family)


def test_a_random_effect_cures_a_group_of_zeros():
    assert not said(gam, "n ~ s(g, bs='re')", DATA, "quasipoisson", method="REML")


def test_separation_counts_every_certain_row():
    with pytest.warns(GAMWarning, match="separate") as seen:
        fitted = gam("I(x > 0.5) ~ x", DATA, "binomial").fitted
    assert f"In {(np.minimum(fitted, 1 - fitted) < 5e-9).sum()} rows" in str(seen[0].message)


@pytest.mark.parametrize("unit", [1e-18, 1, 1e18])
@pytest.mark.parametrize("family", ["gaussian(log)", "Gamma(log)", "inverse.gaussian(log)", "quasipoisson"])
def test_a_perfect_fit_is_one_in_any_units(family, unit):
    assert not said(gam, "y ~ x", DATA.assign(y=unit * DATA.y), family)
    assert "perfectly" in said(gam, "y ~ x", DATA.assign(y=unit * np.exp(DATA.x)), family)


def test_conditional_logistic_regression_has_no_constant_response():
    data = DATA.assign(one=1.0, stratum=np.arange(240) // 4, case=DATA.g == "a")
    assert not said(gam, "cbind(one, stratum) ~ x", data, "cox.ph", weights="case")


@pytest.mark.parametrize("first", [0, 1])
def test_a_status_in_the_place_of_a_stratum(first):
    data = DATA.assign(status=first + (DATA.z > 0.4))
    assert "taken as the stratum" in said(gam, "cbind(y, status) ~ x", data, "cox.ph")
    assert not said(gam, "y ~ x", data, "cox.ph", weights="status == 1")
    stratified = gam("cbind(y, status) ~ x", data, "cox.ph", weights=np.ones(240))
    assert not said(stratified.predict, data)


@pytest.mark.parametrize(("fitter", "method"), [(gam, "GCV.Cp"), (gam, "REML"), (gam, "ML"), (bam, "fREML")])
def test_reml_is_advised_only_in_place_of_prediction_error(fitter, method):
    for text in (
        said(fitter, "y ~ s(x) + s(z)", DATA[:15], method=method),
        said(fitter, "n ~ g + s(x)", DATA, "poisson", method=method),
        said(fitter, "y ~ s(x)", DATA, method=method, control={"max_iterations": 1}),
    ):
        assert text
        assert ("REML" in text) == (method == "GCV.Cp")


def test_the_advised_control_converges():
    text = said(gam, "y ~ s(x)", DATA, control={"max_iterations": 1})
    assert gam("y ~ s(x)", DATA, control=json.loads(re.search(r"control=({.*})", text)[1])).converged


def test_a_shash_skewness_that_runs_off_is_reported_and_the_cure_works():
    data, formulas = {"y": np.random.default_rng(1).beta(2, 3, 150)}, ["y ~ 1", "~ 1", "~ 1", "~ 1"]
    with pytest.warns(GAMWarning, match="skewness has run off"):
        gam(formulas, data, "shash")
    location = gam(formulas, data, "shash(phiPen=1)").coef.iloc[0]
    assert data["y"].min() < location < data["y"].max()
