"""Whole fits against mgcv's (tests/fixtures/make_fits.R), and against the textbooks' figures."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pygam_formula
from pygam_formula import datasets, gam

CASES = json.loads((Path(__file__).parents[1] / "fixtures" / "fits.json").read_text(encoding="utf-8"))["cases"]
ABSOLUTE = {"edf_total": 2e-3, "aic": 0.02, "bic": 0.05, "loglik": 2e-3}


def true_figures(case, model):
    """mgcv's, except where its log-likelihood is not the model's."""
    figures = dict(case["figures"])
    if "scale" in case["args"] and "family" not in case["args"]:  # it estimates the scale although it was given one
        density = stats.norm(model.fitted, np.sqrt(case["args"]["scale"]))
        gain = density.logpdf(datasets.load(case["data"])["O3"]).sum() - figures["loglik"]
        figures |= {name: figures[name] + times * gain for name, times in {"loglik": 1, "aic": -2, "bic": -2}.items()}
    if "inverse.gaussian" in str(case["args"]):  # it takes the deviance to be nφ; tests/families has the true figure
        del figures["loglik"], figures["aic"], figures["bic"]
    return figures


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['fitter']}: {case['formula']} {case['args']}")
def test_agrees_with_mgcv(case):
    model = getattr(pygam_formula, case["fitter"])(case["formula"], datasets.load(case["data"]), **dict(case["args"]))
    assert model.converged
    for name, expected in true_figures(case, model).items():
        assert getattr(model, name) == pytest.approx(expected, rel=2e-5, abs=ABSOLUTE.get(name, 0)), name
    np.testing.assert_allclose(model.linear_predictor[:10], case["eta"], atol=2e-4 * np.ptp(case["eta"]))


def test_edf_where_the_observed_hessian_is_indefinite():
    """The example of mgcv's help page for gaulss, with the figures of its summary."""
    model = gam(['accel ~ s(times, k=20, bs="ad")', "~ s(times)"], datasets.load("mcycle"), "gaulss()")
    np.testing.assert_allclose(model.edf, [10.58403, 7.264711], atol=1e-3)


@pytest.fixture(scope="module")
def california():
    return datasets.load("california")


def test_california_linear(california):
    model = gam("log(price) ~ .", california)
    assert np.sqrt(model.scale) == pytest.approx(0.340, abs=5e-4)


@pytest.mark.parametrize(("place", "rms", "covered"), [("s(lat) + s(lon)", 0.29, 0.095), ("s(lon, lat)", 0.27, 0.104)])
def test_california_additive(california, place, rms, covered):
    model = gam(f"log(price) ~ s(.) + {place}", california)
    errors = model.residuals("response")
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(rms, abs=0.005)
    assert np.mean(errors.abs() < 2 * model.predict(se=True)["se"]) == pytest.approx(covered, abs=0.001)


def test_ozone_humidity_comes_out_linear():
    smooths = " + ".join(f's({name}, k=50, bs="cr")' for name in ("temp", "ibh", "ibt", "humidity", "dpg"))
    edf = gam(f"O3 ~ {smooths}", datasets.load("ozone")).edf
    assert edf["s(humidity)"] == pytest.approx(1, abs=1e-3)
    assert edf.drop("s(humidity)").min() > 1.5
