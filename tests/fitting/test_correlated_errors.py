"""``gamm`` and ``bam(rho=)``, against nlme and against each other."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pygam_formula import GAMError, bam, gamm, load
from pygam_formula.correlation import spatial
from pygam_formula.design import layout

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "correlation.json").read_text(encoding="utf-8"))
DATA = pd.DataFrame(FIXTURE["data"])


@pytest.fixture(scope="module")
def series():
    """Thirty series whose latent errors have a correlation of 0.6."""
    rng = np.random.default_rng(0)
    g, t = np.indices((30, 40)).reshape(2, -1)
    noise = lfilter([0.8], [1, -0.6], rng.normal(size=(30, 40))).ravel()
    x = rng.random(len(t))
    data = pd.DataFrame({"g": g, "t": t, "x": x, "first": t == 0, "y": np.sin(6 * x) + noise})
    return data.assign(count=rng.poisson(np.exp(3 + data.y / 2)), grade=np.digitize(data.y, [-0.5, 0.5]) + 1)


@pytest.mark.parametrize("case", FIXTURE["cases"], ids=lambda case: case["call"]["correlation"])
def test_agrees_with_nlme(case):
    model = gamm(data=DATA, **case["call"])
    assert model.converged
    assert model.score == pytest.approx(case["score"], abs=1e-4)
    np.testing.assert_allclose(model.correlation, case["correlation"], atol=2e-3)
    np.testing.assert_allclose(model.coef[: len(case["fixed"])], case["fixed"], atol=1e-3)
    assert model.scale == pytest.approx(case["scale"], rel=5e-3)
    structure = case["call"]["correlation"]
    if not structure.startswith("corCompSymm"):  # for which nlme's square root is not triangular
        np.testing.assert_allclose(model.residuals("normalized")[:12] / model.scale**0.5, case["normalized"], atol=5e-3)
    if expected := case["intervals"]:
        limits = model.variance_components().loc[model.correlation.index, ["lower", "upper"]]
        # nlme's limits are normal on another scale for corCAR1, and in MA(2) they agree for the last coefficient only.
        own, tolerance = slice(int("q=2" in structure), None), 0.015 if "CAR1" in structure else 2e-3
        np.testing.assert_allclose(limits[own], expected[own], atol=tolerance)


@pytest.mark.parametrize("correlation", ["corAR1(form=~t|g)", "corARMA(form=~t|g, q=1)"])
def test_sparse_random_effects_change_nothing(correlation, monkeypatch):
    call = {"formula": "y ~ s(x) + (t | g) + (1 | t)", "data": DATA, "correlation": correlation}
    expected = gamm(**call)
    monkeypatch.setattr(layout, "LEAST_SPARSE", 0)
    assert gamm(**call).score == pytest.approx(expected.score, abs=1e-6)


@pytest.mark.parametrize("discrete", [False, True])
def test_an_estimated_rho_is_gamms_and_minimises_the_criterion(series, discrete):
    model = bam("y ~ s(x)", series, rho="estimate", ar_start="first", discrete=discrete)
    (rho,) = model.correlation
    whitened = gamm("y ~ s(x)", series, correlation="corARMA(form=~t|g, p=1)", method="REML")
    assert rho == pytest.approx(whitened.correlation.iloc[0], abs=1e-3)
    below, at, above = (
        bam("y ~ s(x)", series, rho=rho + h, ar_start="first", discrete=discrete) for h in (-0.01, 0, 0.01)
    )
    assert at.score == pytest.approx(model.score, abs=1e-6)
    assert below.score > at.score < above.score
    assert model.aic == pytest.approx(at.aic + 2, abs=0.1)


def test_a_fixed_value_is_kept(series):
    model = gamm("y ~ s(x)", series, correlation="corAR1(0.3, form=~1|g, fixed=TRUE)", method="REML")
    assert model.correlation.to_dict() == {"Phi": 0.3}
    np.testing.assert_allclose(model.fitted, bam("y ~ s(x)", series, rho=0.3, ar_start="first").fitted, atol=1e-6)
    assert gamm("y ~ s(x)", series).correlation.empty


@pytest.mark.parametrize(
    ("response", "family"),
    [("y", "scat()"), ("count", "nb()"), ("count", "tw()"), ("count", "quasipoisson"), ("grade", "ocat(R=3)")],
)
def test_other_families_find_the_correlation(series, response, family):
    model = bam(f"{response} ~ s(x)", series, family, rho="estimate", ar_start="first")
    assert model.converged
    assert 0.3 < model.correlation["rho"] < 0.67  # counting and grading add noise of their own
    assert bam(f"{response} ~ s(x)", series, family, rho=0.5, ar_start="first").converged


def test_a_row_without_a_time_is_left_out():
    holed = DATA.assign(t=DATA.t.where(DATA.index % 10 > 0))
    model, expected = (gamm("y ~ x", data, correlation="corAR1(form=~t|g)") for data in (holed, holed.dropna()))
    assert (model.nobs, model.score) == (288, pytest.approx(expected.score))
    assert len(model.predict({"x": [0.5]})) == 1


def test_a_saved_model_keeps_its_correlation(tmp_path):
    model = gamm("y ~ s(x)", DATA, random="list(g=~1)", correlation="corARMA(form=~t, p=1, q=1)")
    model.save(tmp_path / "arma.gam")
    assert str(load(tmp_path / "arma.gam").summary()) == str(model.summary())
    assert "Correlation of the errors, corARMA" in str(model.summary())
    assert "corARMA errors with Phi1" in repr(model)


def test_a_saved_model_can_be_refitted_without_its_ar_start_column(series, tmp_path):
    model = bam("y ~ x", series, rho=0.6, ar_start="first")
    model.save(tmp_path / "rho.gam")
    pd.testing.assert_frame_equal(load(tmp_path / "rho.gam").cross_validate(2).scores, model.cross_validate(2).scores)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"correlation": "corAR1(form=~t)"}, r"distinct times.*~t\|subject"),
        ({"correlation": "corAR1(form=~time|g)"}, "corCAR1"),
        ({"correlation": "corAR1(form=~day|g)"}, "day"),
        ({"correlation": "corAR1(form=~u+v|g)"}, "one time"),
        ({"correlation": "corAR1(form=~factor(t)|g)"}, "not a number"),
        ({"correlation": "corAR1(form=~1|t/g)"}, "only one row"),
        ({"correlation": "corAR1(1.2)"}, "value must be"),
        ({"correlation": "corAR1(fixed=TRUE)"}, "needs the value"),
        ({"correlation": "corAR2()"}, "corAR1"),
        ({"correlation": "corARMA(form=~t|g)"}, "needs an order"),
        ({"correlation": "corARMA(c(0.9, 0.9), form=~t|g, p=2)"}, "stationary"),
        ({"correlation": "corExp(form=~t)"}, "nugget=TRUE"),
        ({"correlation": "corGaus(50, form=~u+v|g, fixed=TRUE)"}, "numerically singular"),
        ({"correlation": "corCompSymm()"}, "one group"),
        ({"correlation": 0.5}, "nlme's spelling"),
        ({"correlation": "corAR1()", "method": "GCV"}, "REML"),
    ],
)
def test_mistakes_are_named(options, advice):
    with pytest.raises(GAMError, match=advice):
        gamm("y ~ x", DATA, **options)


def test_a_spatial_group_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(spatial, "MAX_GROUP_ROWS", 100)
    with pytest.raises(GAMError, match="at most 100 rows"):
        gamm("z ~ x", DATA, correlation="corExp(form=~u+v)")


@pytest.mark.parametrize("estimator", [gamm, bam])
def test_zip_converges_where_presence_could_undo_the_penalty(estimator):
    rng = np.random.default_rng(9)
    rng.normal(size=200)
    x = rng.random(200)
    data = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(0.3 * np.sin(6 * x)))})
    options = {"rho": "estimate"} if estimator is bam else {"correlation": "corAR1()"}
    model = estimator("y ~ s(x)", data, "ziP", **options)
    assert model.converged
    assert model.correlation.iloc[0] == pytest.approx(0, abs=0.15)
    assert np.sqrt(np.mean(np.square(model.fitted - np.exp(0.3 * np.sin(6 * x))))) < 0.25
