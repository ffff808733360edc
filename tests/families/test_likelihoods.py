"""A model's log-likelihood is the sum of its rows' log densities."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pygam_formula import GAMWarning, compare, gam
from pygam_formula.families.exponential.base import fletcher_scale
from tests.saving import catalogue

RNG = np.random.default_rng(0)
X = RNG.uniform(size=300)
DATA = pd.DataFrame({"x": X, "y": RNG.gamma(5, np.exp(X) / 5), "event": 1 * (RNG.uniform(size=300) < 0.4 * X)})


@pytest.mark.parametrize("method", ["GCV.Cp", "REML"])
@pytest.mark.parametrize(
    ("family", "distribution"),
    [
        ("gaussian", lambda mu: stats.norm(mu, np.sqrt(0.3))),
        ("Gamma(log)", lambda mu: stats.gamma(1 / 0.3, scale=0.3 * mu)),
        ("inverse.gaussian(log)", lambda mu: stats.invgauss(0.3 * mu, scale=1 / 0.3)),
    ],
)
def test_under_a_given_scale(family, distribution, method):
    model = gam("y ~ x", DATA, family, scale=0.3, method=method)
    expected = distribution(model.fitted).logpdf(DATA.y).sum()
    np.testing.assert_allclose([model.loglik, model.aic], [expected, 4 - 2 * expected])


def log_densities(model, data=catalogue.DATA):
    """Of the catalogue's models, by the formulas of the manual."""
    fit = np.array(model.fitted).T
    if model.family.name == "inverse.gaussian":
        scale = model._fitted.penalised.searched_scale
        return stats.invgauss(scale * fit, scale=1 / scale).logpdf(data.positive)
    if model.family.name == "multinom":
        return np.log(fit[data["rank"] - 1, np.arange(len(data))])
    if model.family.name == "gfam":
        scale, size = model.theta
        counts = stats.nbinom.logpmf(data["count"], size, size / (size + fit))
        return np.where(data.flag, counts, stats.norm.logpdf(data.y, fit, np.sqrt(scale)))
    if model.family.name == "shash":
        z = (data.y - fit[0]) / np.exp(fit[1] + fit[3])
        angle = np.exp(fit[3]) * np.arcsinh(z) - fit[2]
        return stats.norm.logpdf(np.sinh(angle)) + np.log(np.cosh(angle) / np.hypot(1, z)) - fit[1]
    mu, p, scale, count = fit[0], 1.01 + 0.98 / (1 + np.exp(-fit[1])), np.exp(fit[2]), np.arange(1, 80)[:, None]
    events = stats.poisson(mu ** (2 - p) / (scale * (2 - p)))
    amounts = stats.gamma(count * (2 - p) / (p - 1), scale=scale * (p - 1) * mu ** (p - 1))
    positive = (events.pmf(count) * amounts.pdf(np.where(data.cost > 0, data.cost, 1))).sum(axis=0)
    return np.log(np.where(data.cost > 0, positive, events.pmf(0)))


def assert_aic_is_the_likelihoods(model):
    (row,) = compare(model).itertuples()
    assert row.aic == model.aic == pytest.approx(2 * (row.df - log_densities(model).sum()), rel=1e-9)
    own = {"inverse.gaussian": 1, "gfam": 2}.get(model.family.name, 0)
    assert 0 < row.df - model.edf_total - own < 1  # what is allowed for not knowing the smoothing parameter


@pytest.mark.parametrize("name", ["inverse-gaussian", "gfam", "shash", "twlss"])
def test_the_aic_is_the_likelihoods_where_mgcvs_is_not(name):
    assert_aic_is_the_likelihoods(catalogue.example(name))


def test_a_scale_estimated_for_counts_is_no_part_of_their_likelihood():
    model = gam("event ~ x", DATA, "poisson", scale=-1)
    expected = stats.poisson.logpmf(DATA.event, model.fitted).sum()
    np.testing.assert_allclose([model.loglik, model.aic], [expected, 4 - 2 * expected])


@pytest.mark.parametrize("weights", [(0.4, 2.7), (1, 5)])
def test_class_weights_are_not_trials(weights):
    data = DATA.assign(w=np.take(weights, DATA.event))
    model = gam("event ~ x", data, "binomial", weights="w")
    assert model.loglik == pytest.approx(data.w @ stats.bernoulli.logpmf(data.event, model.fitted))
    for rows in (None, data):
        assert set(np.unique(model.sample(rows, n=3, what="response", seed=1))) == {0, 1}
        assert set(np.unique(model.predict(rows, interval="prediction")[["lower", "upper"]])) <= {0, 1}


def test_fractional_trials_are_rounded_only_for_draws_and_with_a_warning():
    data = pd.DataFrame({"y": [0.4, 0.8], "w": 2.5})
    model = gam("y ~ 1", data, "binomial", weights="w")
    ways = np.log([2.5, 2.5 * 1.5 / 2]).sum()
    assert model.loglik == pytest.approx(ways + 3 * np.log(0.6) + 2 * np.log(0.4))
    with pytest.warns(GAMWarning, match="not whole numbers"):
        model.sample(n=1, what="response", seed=1)


def test_fletchers_divisor_is_held_at_its_standard_error():
    s = np.array([-3.0, -3.0, 1.0, 1.0])
    assert fletcher_scale(np.array([6.0, s.sum(), s @ s]), 4, 1) == pytest.approx(2 / (s.std() / 2))
