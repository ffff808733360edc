"""Blocks, bins, AR(1) errors, threads and the progress bar."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from pygam_formula import bam, datasets, gam
from pygam_formula.design import rows
from tests.simulated import mixed_data

DATA = mixed_data(6000)
TERMS = 'g + s(x, by=g) + te(z, u) + s(id, bs="re") + offset(u / 10)'
FAMILIES = [("y", "gaussian"), ("event", "binomial"), ("positive", "Gamma(link=log)"), ("over", "nb()")]


def gap_in_errors(model, reference):
    expected = reference.predict(DATA, type="link", se=True)
    return np.max(np.abs(model.predict(DATA, type="link") - expected["fit"]) / expected["se"])


@pytest.mark.parametrize(("response", "family"), FAMILIES)
def test_blocks_bins_and_the_fast_method_agree_with_gam(response, family, monkeypatch):
    formula = f"{response} ~ {TERMS}"
    reference = gam(formula, DATA, family, method="REML")
    assert gap_in_errors(bam(formula, DATA, family, discrete=True), reference) < 0.1
    monkeypatch.setattr(rows, "_BLOCK_NUMBERS", 1)
    monkeypatch.setattr("pygam_formula.fitting.pipeline._KEPT_BY_BAM", 0)
    blocked = bam(formula, DATA, family, method="REML")
    assert gap_in_errors(blocked, reference) < 1e-4
    assert (blocked.aic, blocked.null_deviance) == pytest.approx((reference.aic, reference.null_deviance), abs=0.01)


def test_the_fast_method_maximises_the_likelihood_in_theta():
    model = bam("y ~ s(x) + g", DATA.assign(y=DATA["y"] + np.random.default_rng(0).standard_t(4, len(DATA))), "scat()")
    df, _, scale = stats.t.fit(model.residuals("response"), floc=0)
    assert model.method == "fREML"
    assert model.theta == pytest.approx([df, scale], rel=1e-3)
    assert "t value" in str(model.summary())


def test_a_surface_on_a_grid_of_bins():
    formula = "y ~ s(x, z)"
    assert gap_in_errors(bam(formula, DATA, discrete=True), bam(formula, DATA)) < 0.1


@pytest.mark.parametrize("discrete", [False, True])
def test_ar1_errors_are_generalised_least_squares(discrete):
    data = mixed_data(150).round({"x": 2}).assign(start=np.arange(150) % 50 == 0)
    data.loc[50, "y"] = np.nan  # the series must still start here
    model = bam("y ~ z + s(x, k=6, fx=TRUE)", data, rho=0.6, ar_start="start", weights="w", discrete=discrete)
    kept = data.dropna()
    time, series = np.arange(len(kept)), kept.index.to_numpy() // 50
    covariance = 0.6 ** np.abs(time - time[:, None]) * (series == series[:, None]) / np.sqrt(np.outer(kept.w, kept.w))
    matrix, precision = model.predict(type="lpmatrix").to_numpy(), np.linalg.inv(covariance)
    inverse = np.linalg.inv(matrix.T @ precision @ matrix)
    np.testing.assert_allclose(model.coef, inverse @ matrix.T @ precision @ kept.y, atol=1e-8)
    errors = model.residuals("response").to_numpy()
    squares = errors @ precision @ errors
    np.testing.assert_allclose(model.vcov(), inverse * squares / (len(kept) - 7), atol=1e-9)
    loglik = -(len(kept) * (np.log(2 * np.pi * squares / len(kept)) + 1) + np.linalg.slogdet(covariance)[1]) / 2
    assert model.loglik == pytest.approx(loglik)


def test_the_model_matrix_is_never_held_whole(monkeypatch):
    monkeypatch.setattr("pygam_formula.fitting.pipeline.KEPT_MATRIX", 2**24)
    monkeypatch.setattr(rows, "_BLOCK_NUMBERS", 2**19)
    data = datasets.simulate(200_000, seed=0)
    tracemalloc.start()
    try:
        with threadpool_limits(1):
            model = gam("y ~ te(x0, x1, k=8) + te(x2, x3, k=8)", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(data) * len(model.coef) * 8 / 3
