"""Smooths of matrix covariates: against mgcv, against the sum written out, and through the rest of the package."""

import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from pygam_formula import FormulaError, GAMError, backfit, bam, gam, load
from pygam_formula.data.frame import Frame
from pygam_formula.data.training import read_training
from pygam_formula.terms import summation
from pygam_formula.terms.build import build_terms
from pygam_formula.terms.covariate_statistics import FrameStatistics

FROM_MGCV = json.loads((Path(__file__).parents[1] / "fixtures" / "matrices.json").read_text(encoding="utf-8"))
DATA = {name: np.array(values) for name, values in FROM_MGCV["data"].items()}
DECAY = 0.3 * np.exp(-np.arange(6) / 2)


def built(side, data=DATA):
    training = read_training(f"y ~ {side}", data)
    return build_terms(training.spec.predictors, FrameStatistics(training.frame))[1:], training.frame


@pytest.mark.parametrize("case", FROM_MGCV["models"], ids=lambda case: case["side"])
def test_against_mgcv(case):
    model = gam(f"y ~ {case['side']}", DATA, method="REML")
    assert len(model.coef) == case["size"]
    found = [model.score, model.edf_total, model.coef.iloc[0]]
    np.testing.assert_allclose(found, [case["score"], case["edf"], case["intercept"]], atol=2e-3)
    terms = model.predict(type="terms", se=True)
    np.testing.assert_allclose(terms["fit"].iloc[:8, 0], case["term"], atol=1e-3)
    np.testing.assert_allclose(terms["se"].iloc[:8, 0], case["se"], rtol=1e-3)


@pytest.mark.parametrize("case", FROM_MGCV["lagged"], ids=lambda case: case["side"])
def test_a_distributed_lag_has_mgcv_s_fit_without_its_undetermined_coefficient(case):
    model = gam(f"y ~ {case['side']}", DATA, method="REML")
    assert (len(model.coef), model.edf_total) == (case["size"] - 1, pytest.approx(case["edf"], abs=5e-3))
    assert model.coef.iloc[0] == pytest.approx(DATA["y"].mean())
    np.testing.assert_allclose(model.predict(se=True)[:8].T, [case["fitted"], case["se"]], atol=1e-3)


@pytest.mark.parametrize(
    "side",
    [
        "s(X, by=L)",
        "s(0:3, by=X, k=4)",
        "s(X, by=x)",
        "te(X, x, 0:3, k=3)",
        "te(X, Z, Lag, d=c(2, 1), k=c(6, 3), by=L)",
        "s(X, G, bs='fs', k=3)",
        "s(X, by=G[, 1], k=4)",
    ],
)
@pytest.mark.filterwarnings("ignore:Each curve")
def test_the_columns_are_the_sum_of_the_plain_smooth_s(side, monkeypatch):
    monkeypatch.setattr(summation, "_NUMBERS_IN_A_RUN", 2000)
    (term, *_), frame = built(side)
    entries = frame.entries(term.variables)
    expected = replace(term, is_summed=False).matrix(entries).reshape(frame.size, 4, -1).sum(axis=1)
    np.testing.assert_allclose(term.matrix(frame), expected, atol=1e-11)
    np.testing.assert_allclose(term.column_sums(frame), expected.sum(axis=0), atol=1e-9)
    assert term.matrix(frame.take(slice(0))).shape == (0, term.size)


def test_rows_by_columns_by_coefficients_is_never_held():
    (term,), _ = built("te(X, Z, k=8)")
    rng = np.random.default_rng(0)
    frame = Frame({name: rng.random((2000, 200)).round(2) for name in "XZ"}, 2000)
    tracemalloc.start()
    try:
        term.matrix(frame)
        assert tracemalloc.get_traced_memory()[1] < 8 * 2000 * 200 * 64 / 5
    finally:
        tracemalloc.stop()


def test_weights_that_sum_to_a_constant_only_up_to_rounding_centre_the_smooth():
    for weights in (DATA["L"] / DATA["L"].sum(axis=1, keepdims=True), DATA["L"] - DATA["L"].mean(axis=1)[:, None]):
        assert built("s(X, by=L)", DATA | {"L": weights})[0][0].size == 9


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    temp = pd.Series(rng.normal(15, 5, 800))
    effect = sum(weight * ((temp.shift(lag) - 15) / 10) ** 2 for lag, weight in enumerate(DECAY)).fillna(0)
    return pd.DataFrame({"temp": temp, "deaths": rng.poisson(np.exp(3 + effect))})


@pytest.fixture(scope="module")
def lagged(series):
    return gam("deaths ~ te(lags(temp, 0:5), 0:5)", series, "poisson", method="REML")


def test_the_effect_at_each_lag_and_the_cumulative_effect(lagged):
    each = lagged.partial_effect(0, {"temp": 25, "lag": range(6)}, reference={"temp": 15})
    assert (np.abs(each["fit"] - DECAY) < 3.5 * each["se"]).all()
    total = lagged.partial_effect(0, {"temp": [25]}, reference={"temp": 15}).iloc[0]
    assert total["fit"] == pytest.approx(each["fit"].sum())
    rows = lagged.predict({"temp": [25] * 6 + [15] * 6}, type="lpmatrix").to_numpy()
    contrast = rows[5] - rows[11]
    assert total["se"] == pytest.approx(np.sqrt(contrast @ lagged.vcov() @ contrast))


def test_predictions_on_a_grid_are_for_a_lasting_value(lagged):
    (line,) = lagged.plot_predictions("temp", at={"temp": [10, 20]}, n=2).axes[0].lines[:1]
    plt.close("all")
    np.testing.assert_allclose(line.get_ydata(), lagged.predict({"temp": [10] * 6 + [20] * 6})[[5, 11]])


@pytest.mark.parametrize("discrete", [False, True])
def test_bam(series, lagged, discrete):
    model = bam("deaths ~ te(lags(temp, 0:5), 0:5)", series, "poisson", discrete=discrete)
    np.testing.assert_allclose(model.fitted, lagged.fitted, rtol=2e-3)


def test_dask():
    dask, frames = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    data = pd.DataFrame({"y": DATA["y"], "X": list(DATA["X"]), "L": list(DATA["L"])})
    with pytest.raises(GAMError, match="convert-string"):
        bam("y ~ s(X, by=L)", frames.from_pandas(data, 2))
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = bam("y ~ s(X, by=L)", frames.from_pandas(data, 2))
    np.testing.assert_allclose(lazy.coef, bam("y ~ s(X, by=L)", data).coef, atol=1e-7)


def test_reports_plots_and_files(tmp_path):
    model = gam("y ~ s(X, by=L) + te(Z, Lag, k=3) + s(G, bs='re') + x", DATA, method="REML")
    assert model.check().smooths["k_index"].isna().all()
    assert [axes.get_xlabel() for axes in model.plot([0, 1], residuals=True).axes[:2]] == ["X", "Z"]
    plt.close("all")
    curve = model.partial_effect("s(X):L", {"X": DATA["X"][0]})["fit"]
    assert curve @ DATA["L"][0] == pytest.approx(model.predict(type="terms")["s(X):L"][0])
    as_vectors = model.predict({"X": DATA["X"][0], "L": 1}, type="link", terms="s(X):L")
    np.testing.assert_allclose(as_vectors, curve)
    model.save(tmp_path / "model.gam")
    loaded = load(tmp_path / "model.gam")
    np.testing.assert_array_equal(loaded.predict(DATA), model.predict(DATA))
    np.testing.assert_array_equal(np.stack(loaded._fitted.observations.raw["G"]), DATA["G"])
    with pytest.raises(GAMError, match="'X' has 3 columns here, but had 4"):
        model.predict(DATA | {"X": DATA["X"][:, :3]})


@pytest.mark.parametrize(
    ("estimator", "side", "message"),
    [
        (gam, "s(X, by=L[, 1:3])", r"X has 4, L\[, 1:3\] has 3"),
        (gam, "te(X, 0:4)", "X has 4, 0:4 has 5"),
        (gam, "s(x, by=L)", r"s\(1:4, by=L\)"),
        (gam, "s(X, by=G)", "a matrix of numbers"),
        (gam, "s(Lag, k=3)", "their sum is a constant"),
        (backfit, "s(X)", r"Use gam\(\)"),
    ],
)
def test_mistakes(estimator, side, message):
    with pytest.raises(FormulaError, match=message):
        estimator(f"y ~ {side}", DATA)
