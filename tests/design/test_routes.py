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

from pygam_formula import GAMError, GAMWarning, bam, gam, gamm, routes
from pygam_formula.design.matrix import RepeatedRows
from pygam_formula.design.rows import LocalRows
from tests.conformance.panel import ON_PANEL, PANEL
from tests.saving.catalogue import CONTEXT, CURVE, DATA, FAMILIES, RECIPES, TERMS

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
