import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pygam_formula import DataError, GAMError, gam
from pygam_formula.families.registry import resolve_family
from tests.families.test_derivatives import assert_derivatives

FAMILY = "gfam(list(binomial, nb, gaussian, Gamma(link=log)))"
FORMULA = "cbind(y, source) ~ s(x)"


def simulated(n):
    rng = np.random.default_rng(0)
    x, source = rng.uniform(size=n), rng.integers(4, size=n)
    eta = 0.5 + np.sin(5 * x)
    mu = np.exp(eta)
    draws = [rng.binomial(1, special.expit(eta)), rng.poisson(rng.gamma(3, mu / 3)), rng.normal(eta, 0.5)]
    y = np.choose(source, [*draws, rng.gamma(10, mu / 10)])
    return pd.DataFrame({"x": x, "source": source + 1, "y": y, "eta": eta})


DATA = simulated(3000)


@pytest.fixture(scope="module")
def model():
    return gam(FORMULA, DATA, FAMILY)


def test_derivatives():
    data, family = simulated(40), resolve_family("gfam(list(binomial, tw, scat, Gamma(link=log)))")
    response = family.response(data[["y", "source"]].to_numpy(), np.resize([1.0, 2.0, 3.0], 40), "y")
    assert_derivatives(family, response, data.eta.to_numpy()[None], np.array([0.3, -0.2, 0.5, -0.4, 0.1]))


def test_the_truth_is_recovered(model):
    link = model.predict(type="link", se=True)
    assert np.sqrt(np.mean(((link["fit"] - DATA.eta) / link["se"]) ** 2)) < 2
    np.testing.assert_allclose(model.theta[1:], [0.25, 0.1], rtol=3 * np.sqrt(2 / 750))
    assert model.theta[0] == pytest.approx(gam("y ~ s(x)", DATA[DATA.source == 2], "nb").theta[0], rel=0.05)
    assert stats.kstest(model.residuals("quantile"), "norm").pvalue > 0.01


def test_each_row_has_its_own_familys_mean_and_likelihood(model):
    eta, (size, variance, scale), y = model.linear_predictor, model.theta, DATA.y
    mu = np.choose(DATA.source - 1, [special.expit(eta), np.exp(eta), eta, np.exp(eta)])
    np.testing.assert_allclose(model.fitted, mu)
    np.testing.assert_allclose(model.predict(DATA[["x", "source"]]), mu)
    np.testing.assert_allclose(model.predict(DATA.assign(y=np.nan)), mu)
    terms = [
        stats.bernoulli.logpmf(y, mu),
        stats.nbinom.logpmf(y, size, size / (size + np.abs(mu))),
        stats.norm.logpdf(y, mu, np.sqrt(variance)),
        stats.gamma.logpdf(y, 1 / scale, scale=mu * scale),
    ]
    assert model.loglik == pytest.approx(np.choose(DATA.source - 1, terms).sum())


def test_draws_and_limits_are_of_each_rows_family(model):
    draws = model.sample(DATA, n=2, what="response", seed=0)
    assert set(np.unique(draws[DATA.source == 1])) == {0, 1}
    assert (draws[0] - model.fitted)[DATA.source == 3].std() == pytest.approx(0.5, rel=0.1)
    limits = model.predict(interval="prediction", level=0.9)
    covered = DATA.y.between(limits["lower"], limits["upper"]).groupby(DATA.source).mean()
    np.testing.assert_allclose(covered[[3, 4]], 0.9, atol=0.03)


def test_marginal_means_are_of_each_rows_family(model):
    means = model.marginal_means("x", [0.3], by="source")
    expected = model.predict({"x": [0.3] * 4, "source": [1, 2, 3, 4]}, se=True)
    np.testing.assert_allclose(means[["fit", "se"]], expected)


def test_one_family_alone_is_that_family():
    data = DATA[DATA.source == 4].assign(source=1)
    grouped, plain = gam(FORMULA, data, "gfam(list(Gamma(log)))"), gam("y ~ s(x)", data, "Gamma(log)", method="REML")
    np.testing.assert_allclose(grouped.fitted, plain.fitted, rtol=1e-4)
    assert grouped.score == pytest.approx(plain.score)


def test_the_response_scale_needs_the_index(model):
    assert model.predict(DATA[["x"]], type="link").notna().all()
    with pytest.raises(DataError, match="index of their family"):
        model.predict(DATA[["x"]])
    with pytest.raises(GAMError, match="each row's family"):
        model.partial_effect("s(x)", type="response")
