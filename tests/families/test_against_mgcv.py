"""Whole fits against mgcv's, recorded by tests/fixtures/make_families.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pygam_formula import gam

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "families.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(FIXTURE["data"])


def figure(model, name):
    if name.endswith("_residuals"):
        return model.residuals(name.removesuffix("_residuals"))[:10]
    if name.startswith("response"):
        return np.ravel(model.predict(DATA[:10], se=True)["se" if name == "response_se" else "fit"], order="F")
    return getattr(model, name)


@pytest.mark.parametrize("case", FIXTURE["cases"], ids=lambda case: case["family"])
def test_the_fit_is_mgcvs(case):
    model = gam(case["formula"], DATA, case["family"], method=case["method"], weights=case.get("weights"))
    model = model.with_vcov("bayes")  # mgcv takes the family's own parameters as known
    assert model.converged
    assert f"Family: {case['title']}" in str(model.summary())
    figures = dict(case["figures"])
    if "inverse.gaussian" in case["family"]:  # mgcv's AIC takes the deviance to be nφ; see test_likelihoods.py
        del figures["aic"]
    found = {name: np.ravel(figure(model, name)) for name in figures}
    wrong = {
        name: (found[name], expected)
        for name, expected in figures.items()
        if not np.allclose(found[name], np.array(expected, dtype=float), rtol=2e-4, atol=2e-4, equal_nan=True)
    }
    assert not wrong


def test_a_stratified_cox_model_is_that_of_the_survival_package():
    model = gam("cbind(time, g) ~ x + z", DATA, "cox.ph()", weights="died")
    for name, expected in FIXTURE["stratified"].items():
        np.testing.assert_allclose(figure(model, name), expected, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("family", FIXTURE["censored"])
def test_a_censored_model_is_that_of_the_survival_package(family):
    limits = pd.DataFrame({name: FIXTURE[name] for name in ("lower", "upper")}, dtype=float)
    data = DATA.join(limits.fillna({"lower": -np.inf, "upper": np.inf}))
    model = gam("cbind(lower, upper) ~ x + z", data, family, method="ML")
    for name, expected in FIXTURE["censored"][family].items():
        np.testing.assert_allclose(figure(model, name), expected, rtol=1e-5, err_msg=name)
