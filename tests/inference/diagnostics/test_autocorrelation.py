"""The residuals' autocorrelation, what ``check`` says of it, and draws that have it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from pygam_formula import GAMError, backfit, bam, gam, gamm, load
from tests.fitting.test_correlated_errors import DATA, FIXTURE
from tests.fixtures.make_saved import FOLDER


def time_series(rho, seed=0, size=600):
    rng = np.random.default_rng(seed)
    x, noise = rng.random(size), lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=size))
    return pd.DataFrame({"t": np.arange(size), "x": x, "y": np.sin(6 * x) + noise, "noise": noise})


def advises_on_errors(model):
    return any("autocorrelation()" in sentence for sentence in model.check().advice)


def test_agrees_with_nlme_within_the_random_effects_groups():
    table = gam("y ~ x + (1 | g)", DATA).autocorrelation(4)
    assert table["lag"].tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(table["acf"], FIXTURE["acf"], atol=1e-4)
    np.testing.assert_allclose(table["upper"][:2], 1.959964 / np.sqrt([320, 320 - 24]), rtol=1e-6)


def test_lags_are_in_units_of_time_across_gaps_in_unsorted_rows():
    data = DATA.assign(day=7 * DATA.t, w=DATA.index % 9 > 0)
    model = gamm("y ~ x", data, correlation="corCAR1(0.9, form=~day|g, fixed=TRUE)", weights="1 * w")
    errors = model.residuals("response")[data.w]
    wide = data.assign(e=errors - errors.mean()).pivot(index="t", columns="g", values="e")
    expected = [np.nanmean(wide * wide.shift(lag)) / np.nanmean(wide**2) for lag in range(4)]
    table = model.autocorrelation(21, type="response")
    assert table["lag"].tolist() == [0, 7, 14, 21]
    np.testing.assert_allclose(table["acf"], expected)
    pd.testing.assert_frame_equal(model.autocorrelation(21, "g", "response"), table)


@pytest.mark.parametrize("estimator", [gam, backfit])
def test_any_model_has_one(estimator):
    model = estimator("y ~ s(x)", time_series(0.6))
    assert model.autocorrelation()["acf"][1] == pytest.approx(0.6, abs=0.1)
    assert model.residuals("normalized").equals(model.residuals("pearson"))
    assert model.plot_autocorrelation().axes[0].has_data()


def test_the_right_rho_leaves_none():
    data = time_series(0.7)
    model = bam("y ~ s(x) + s(t)", data, rho=0.7)
    assert abs(model.autocorrelation()["acf"][1]) < 0.1 < 0.6 < model.autocorrelation(type="pearson")["acf"][1]
    assert model.check().smooths.loc["s(t)", "k_index"] > 0.9
    assert "autocorrelation" in model.plot_diagnostics().axes[2].get_ylabel()
    assert not advises_on_errors(model)
    assert all(advises_on_errors(bam("y ~ s(x)", data, rho=rho)) for rho in (0, 0.3))
    assert advises_on_errors(bam("y ~ s(x)", time_series(0), rho=0.7))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("order", [["y"], ["x"], ["g", "y"], ["g"]], ids=" ".join)
def test_sorted_rows_raise_no_alarm(seed, order):
    data = time_series(0, seed).assign(g=lambda d: d.t % 4, y=lambda d: d.noise + np.sin(30 * d.x) + d.t % 4)
    for formula in ("y ~ s(x, k=4) + factor(g)", "y ~ x + (1 | g)"):
        assert not advises_on_errors(gam(formula, data.sort_values(order)))


@pytest.mark.parametrize(
    ("correlation", "at_lag"),
    [
        ("corAR1(-0.6, form=~t|g", lambda lag: (-0.6) ** lag),
        ("corARMA(c(0.5, 0.4), p=1, q=1, form=~t|g", lambda lag: 1.2 * 0.9 / 1.56 * 0.5 ** (lag - 1.0)),
        ("corCompSymm(0.4, form=~1|g", lambda lag: 0.4 + 0 * lag),
        ("corExp(2, form=~t|g", lambda lag: np.exp(-lag / 2)),
    ],
)
def test_draws_of_the_fits_own_responses_have_the_correlation(correlation, at_lag):
    data = DATA[DATA.g < 4]
    model = gamm("y ~ x", data, correlation=f"{correlation}, fixed=TRUE)")
    errors = model.sample(n=3000, what="response", seed=1) - model.sample(n=3000, seed=1)
    lags, is_same = np.abs(np.subtract.outer(*[data.t.to_numpy()] * 2)), np.equal.outer(*[data.g.to_numpy()] * 2)
    np.testing.assert_allclose(np.cov(errors) / model.scale, is_same * np.where(lags, at_lag(lags), 1), atol=0.1)


def test_what_cannot_be_had_is_explained():
    with pytest.raises(GAMError, match="only one row"):
        gam("y ~ x", DATA).autocorrelation(by=np.arange(len(DATA)))
    released = load(FOLDER / "v1" / "ar1.gam")
    with pytest.raises(GAMError, match="Fit it again"):
        released.residuals("normalized")
    assert len(released.autocorrelation(3, type="pearson")) == 4
