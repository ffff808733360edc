"""A family's own parameters are estimates too, wherever they are not orthogonal to the mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pygam_formula import bam, gam, load


def shares_and_errors(counts):
    shares = np.array(counts) / sum(counts)
    return shares, np.sqrt(shares * (1 - shares) / sum(counts))


@pytest.mark.parametrize("fitter", [gam, bam])
def test_a_saturated_ordinal_model_has_the_errors_of_its_shares(fitter, tmp_path):
    counts = [60, 150, 30, 90]
    fitter("y ~ 1", {"y": np.repeat([1, 2, 3, 4], counts)}, "ocat", method="ML").save(tmp_path / "model.gam")
    model, (shares, errors) = load(tmp_path / "model.gam"), shares_and_errors(counts)
    predicted, means = model.predict(interval="confidence").iloc[0], model.marginal_means()
    assert_allclose(predicted["fit"], shares, rtol=1e-4)
    assert_allclose(predicted["se"], errors, rtol=1e-4)
    for name in ("se", "lower", "upper"):
        assert_allclose(means[name], predicted[name], rtol=1e-6)
    draws = model.sample({"y": [1]}, n=3000, seed=0).iloc[0].unstack()
    assert_allclose(draws.std(axis=1), errors, rtol=0.06)


def test_a_hurdle_with_two_groups_has_the_errors_of_their_means():
    """It has four parameters for the share of zeros and the mean of the rest in each, so its means are the groups'."""
    rng = np.random.default_rng(0)
    g = np.repeat([0, 1], 2000)
    y = np.where(
        rng.uniform(size=4000) < 0.4 + 0.3 * g, stats.poisson.ppf(rng.uniform(np.exp(-3 - 3 * g), 1), 3 + 3 * g), 0
    )
    table = gam("y ~ factor(g)", {"y": y, "g": g}, "ziP", method="ML").marginal_means("g")
    assert_allclose(table["se"], pd.Series(y).groupby(g).sem(), rtol=0.03)


@pytest.mark.parametrize(("family", "law"), [("cnorm", stats.norm), ("clog", stats.logistic)])
def test_a_censored_fit_has_the_inverse_of_the_whole_information(family, law):
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    y = np.maximum(x + law.rvs(size=400, random_state=rng), 1.5)
    model = gam("cbind(y, other) ~ x", {"x": x, "y": y, "other": np.where(y > 1.5, y, -np.inf)}, family, method="ML")

    def loglik(p):
        z = (y - p[0] - p[1] * x) / np.exp(p[2])
        return np.where(y > 1.5, law.logpdf(z) - p[2], law.logcdf(z)).sum()

    p, steps = np.append(model.coef, np.log(model.theta)), 1e-3 * np.eye(3)
    hessian = [
        [loglik(p + a + b) - loglik(p + a - b) - loglik(p - a + b) + loglik(p - a - b) for a in steps] for b in steps
    ]
    information = -np.array(hessian) / 4e-6
    assert_allclose(model.vcov(), np.linalg.inv(information)[:2, :2], rtol=1e-3)
    assert_allclose(model.with_vcov("bayes").vcov(), np.linalg.inv(information[:2, :2]), rtol=1e-3)
