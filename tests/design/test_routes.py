"""Large data take other routes than small data do. Each must lead to the same answers."""

import warnings
from contextlib import suppress
from functools import cache
from typing import get_args

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from pygam_formula import GAMError, GAMWarning, bam, gam, gamm, qgam, routes
from pygam_formula.design.matrix import RepeatedRows
from pygam_formula.design.rows import LocalRows
from tests.saving.catalogue import CONTEXT, CURVE, DATA, FAMILIES, RECIPES, TERMS, _gam


def _panel():
    """The catalogue's rows as 20 subjects, in four schools, seen five times. Some have no weight."""
    rng, (subject, t) = np.random.default_rng(3), np.divmod(np.arange(100), 5)
    effects = rng.normal(size=20)[subject] * 0.5 + rng.normal(size=5)[t] * 0.4
    effects += rng.normal(size=20)[subject] * (DATA["z"] - 0.5) + rng.normal(size=4)[subject // 5] * 0.4
    counts, weights = rng.poisson(np.exp(effects) * (DATA["count"] + 0.5)), DATA["w"] * (DATA.index % 11 != 3)
    return DATA.assign(
        id=subject, t=t, school=subject // 5, starts=t == 0, some=weights, y=DATA["y"] + effects, count=counts
    )


PANEL = _panel()
ON_PANEL = {
    "zero weights": _gam(f"y ~ {CURVE} + g + (1 | id) + offset(u)", weights="some"),
    "zero weights, counts": _gam(f"count ~ {CURVE} + (1 | id)", "poisson", weights="some", offset="u"),
    "crossed": _gam(f"y ~ {CURVE} + (1 | id) + (1 | t)"),
    "nested": _gam("y ~ x + (1 | school / id)", method="ML"),
    "slopes": _gam(f"y ~ {CURVE} + (1 + z | id)"),
    "slopes, binomial": _gam("event ~ x + (1 + z || id)", "binomial"),
    "slopes beside crossed": _gam("y ~ x + (1 + z | id) + (1 | t)"),
    "random effects alone": _gam("y ~ 0 + s(factor(id), bs='re')"),
    "random effects, nb": _gam(f"count ~ {CURVE} + (1 | id)", "nb"),
    "random effects, gaulss": _gam([f"y ~ {CURVE} + (1 | id)", "~ (1 | t)"], "gaulss"),
    "random effects, shape": _gam("y ~ s(z, shape='increasing', k=5) + (1 | id)"),
    "random effects, fREML": lambda data: bam(f"count ~ {CURVE} + (1 | id)", data, "poisson"),
    "frailty": _gam(f"positive ~ {CURVE} + (1 | id)", "cox.ph", weights="event"),
    "aliased": _gam("y ~ x + I(2 * x) + g * flag + s(x, bs='cr', k=6)"),
    "B-splines by level": _gam("y ~ g + s(x, by=g, bs='ps', k=7) + s(z, by=grade, k=4)"),
    "B-spline tensor": _gam("count ~ te(x, z, bs='ps', k=c(7, 4))", "poisson"),
    "tensor with a factor": _gam("y ~ te(x, g, bs=c('cr', 're'), k=c(6, 3))"),
    "binned tensor": lambda data: bam("y ~ te(x, z, k=c(6, 3)) + s(factor(id), bs='re')", data, discrete=True),
    "matrix": _gam("y ~ s(cbind(x, u), by=cbind(z, w), bs='cr', k=5) + cbind(z, u)"),
    "lags": _gam("y ~ s(lag(x), bs='cr', k=4) + (1 | id)"),
    "ncv": _gam(f"y ~ {CURVE} + s(factor(id), bs='re')", method="NCV", weights="some"),
    "ncv, neighbours": _gam(f"count ~ {CURVE} + s(factor(t), bs='re')", "poisson", method="NCV", neighbours="id"),
    "ar1, estimated": lambda data: bam(f"y ~ {CURVE} + (1 | id)", data, rho="estimate", ar_start="starts"),
    "ar1, counts": lambda data: bam(
        f"count ~ {CURVE} + g", data, "poisson", rho=0.3, ar_start="starts", weights="some"
    ),
    "ar1, binned": lambda data: bam(f"y ~ {CURVE} + g", data, rho=0.3, ar_start="starts", discrete=True),
    "ar1, panel": lambda data: gamm("y ~ g + s(t, k=4) + (1 | id)", data, correlation="corAR1(form=~t|id)"),
    "arma, panel": lambda data: gamm("y ~ t + (1 | id) + (1 | t)", data, correlation="corARMA(form=~t|id, q=1)"),
    "quantile, groups": lambda data: qgam(f"y ~ {CURVE} + s(factor(id), bs='re')", data, 0.3),
}
# The classical estimators have no routes. The catalogue's slopes have a correlation of one, where rounding rules.
LEFT_OUT = ("backfit", "sparse", "partial", "random-slopes")
MODELS = {name: recipe for name, recipe in RECIPES.items() if not name.startswith(LEFT_OUT)} | ON_PANEL

EXACT = [("sparse", "indexed", "kernels", "blocks"), ("sparse", "collapsed", "threads", "rebuilt")]
APPROXIMATE = ("sampled", "random effects first", "clipped by group", "matched spectrum")


def answers(model, data):
    summary = model.summary()
    found = {name: getattr(model, name) for name in ("coef", "edf", "scale", "score", "aic", "null_deviance")}
    found |= {"parametric": summary.parametric, "smooths": summary.smooths, "predictions": model.predict(data, se=True)}
    if model.method.endswith("ML"):
        found["unconditional"] = model.predict(data, se=True, unconditional=True)
    with suppress(GAMError):
        found["residuals"] = model.residuals()
        found["leverage"] = model.leverage
    return {question: np.asarray(answer, float) for question, answer in found.items()}


def answers_by(forced, name):
    data = PANEL if name in ON_PANEL else DATA
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore", category=GAMWarning):
        patch.setattr(routes, "FORCED", forced)
        return answers(MODELS[name](data), data)


@cache
def plain_answers(name):
    return answers_by((), name)


def assert_close(found, expected, tolerance, route):
    for question, answer in found.items():
        np.testing.assert_allclose(answer, expected[question], tolerance, tolerance, err_msg=f"{question} by {route}")


def test_every_route_is_tried():
    assert {*APPROXIMATE, *(route for each in EXACT for route in each)} == set(get_args(routes.Route))


def test_the_switch_sends_small_data_by_the_routes(monkeypatch):
    seen, release = [], LocalRows.release

    def noting(rows):
        is_collapsed = rows.each(lambda laid_out: isinstance(laid_out.design, RepeatedRows))
        seen.append((list(is_collapsed), len(rows.layout.sparse_terms), len(rows.layout.indexed)))
        release(rows)

    monkeypatch.setattr(LocalRows, "release", noting)
    ON_PANEL["crossed"](PANEL)
    monkeypatch.setattr(routes, "FORCED", get_args(routes.Route))
    ON_PANEL["crossed"](PANEL)
    assert seen == [([False], 0, 0), ([True] * 4, 2, 3)]


@pytest.mark.parametrize("name", MODELS)
def test_the_exact_routes_give_the_same_answers(name):
    expected = plain_answers(name)
    for forced in EXACT:
        found = answers_by(forced, name)
        assert found.keys() == expected.keys()
        assert_close(found, expected, 1e-4, forced)


@pytest.mark.parametrize("name", ["tp-ts", "t2", "fs", "re-sz", "te", "by", "matrix", "zero weights", "ar1, panel"])
def test_a_sample_that_scales_the_terms_hardly_moves_the_fit(name):
    found, expected = answers_by(("sampled",), name), plain_answers(name)
    np.testing.assert_allclose(found["predictions"], expected["predictions"], atol=0.05)
    assert found["aic"] == pytest.approx(expected["aic"], abs=0.3)


@pytest.mark.parametrize("name", ["fs", "crossed", "slopes", "zero weights, counts", "random effects, gaulss"])
def test_the_approximations_for_many_random_effects_are_close_even_for_few(name):
    found, expected = answers_by(("sparse", *APPROXIMATE[1:]), name), plain_answers(name)
    assert found["aic"] == pytest.approx(expected["aic"], abs=0.1)
    np.testing.assert_allclose(found["unconditional"], expected["unconditional"], rtol=0.03, atol=1e-5)
    np.testing.assert_allclose(found["smooths"], expected["smooths"], rtol=1e-3, atol=1e-4)


def test_an_indefinite_hessian_is_clipped_by_group_much_as_it_is_whole(monkeypatch):
    rng, g = np.random.default_rng(0), np.arange(1200) % 300
    means, log_spreads = rng.normal(size=(2, 300))[:, g] * [[0.7], [0.3]]
    data = pd.DataFrame({"g": g, "y": rng.normal(means, np.exp(log_spreads))})

    def edf():
        return gam(["y ~ (1 | g)", "~ (1 | g)"], data, "gaulss").edf_total

    whole = edf()
    monkeypatch.setattr(routes, "FORCED", ["clipped by group"])
    by_group = edf()
    monkeypatch.setattr("pygam_formula.fitting.results.estimate.clipped_curvature", lambda *_: None)
    assert abs(by_group - whole) < min(0.5, abs(edf() - whole) / 3)


ON_DASK = {
    **{name: (f"y ~ {TERMS[name]}", {}) for name in ("ps-cp-bs", "t2", "by", "fs", "shape", "parametric")},
    **{name: (f"{FAMILIES[name][0]} ~ {CURVE}", {"family": FAMILIES[name][1]}) for name in ("binomial", "nb", "cnorm")},
    "crossed": (f"count ~ {CURVE} + (1 | id) + (1 | t)", {"family": "poisson", "weights": "some", "offset": "u"}),
    "ar1": (f"y ~ {CURVE} + (1 | id)", {"rho": 0.4, "ar_start": "starts"}),
}


@pytest.mark.parametrize("name", ON_DASK)
def test_the_routes_give_the_same_answers_on_dask(name, monkeypatch):
    formula, options = ON_DASK[name]
    with warnings.catch_warnings(action="ignore", category=GAMWarning), dask.config.set(scheduler="synchronous"):
        expected = answers(bam(formula, PANEL, context=CONTEXT, **options), PANEL)
        monkeypatch.setattr(routes, "FORCED", (*EXACT[0], "collapsed"))
        found = answers(bam(formula, dd.from_pandas(PANEL, npartitions=2), context=CONTEXT, **options), PANEL)
    assert_close(found, expected, 1e-4, "Dask")


@pytest.mark.parametrize("estimator", ["bam", "gamm"])
def test_ar1_errors_on_a_large_panel_give_generalised_least_squares(estimator):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(170), 12), "t": np.tile(np.arange(12), 170)})
    lags = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    errors = rng.multivariate_normal(np.zeros(12), 0.6**lags, 170).ravel()
    data = data.assign(arm=data["id"] % 2, y=0.1 * data["t"] + errors)
    if estimator == "bam":
        model, rho = bam("y ~ arm + t", data, rho=0.6, ar_start=data["t"] == 0), 0.6
    else:
        model = gamm("y ~ arm + t", data, correlation="corAR1(form=~t|id)")
        (rho,) = model.correlation
    columns = np.column_stack([np.ones(len(data)), data[["arm", "t", "y"]]]).reshape(170, 12, 4)
    whitened = np.linalg.solve(np.linalg.cholesky(rho**lags), columns).reshape(-1, 4)
    assert rho == pytest.approx(0.6, abs=0.05)
    np.testing.assert_allclose(model.coef, np.linalg.lstsq(whitened[:, :3], whitened[:, 3])[0], rtol=1e-6)
