"""Fits to simulated data recover the truth, and hard but ordinary data end cleanly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from pygam_formula import DataError, GAMWarning, gam
from tests.families.examples import RESIDUAL_KINDS

N = 3000
X, Z = np.random.default_rng(0).uniform(size=(2, N))
F = np.sin(5 * X)
ONE, TWO = "y ~ s(x)", ["y ~ s(x)", "~ z"]


def fit(y, family, formula=ONE, **options):
    return gam(formula, pd.DataFrame({"x": X, "z": Z, "y": y}), family, **options)


def tweedie(rng, mu, p, scale):
    amounts = rng.poisson(mu ** (2 - p) / (scale * (2 - p)))
    return rng.gamma(amounts * (2 - p) / (p - 1), scale * (p - 1) * mu ** (p - 1))


def hurdle(rng, log_rate, presence):
    rate = np.exp(log_rate)
    counts = stats.poisson.ppf(rng.uniform(np.exp(-rate), 1, N), rate)
    return counts * (rng.exponential(size=N) < np.exp(presence))


# Family: how to draw y, the true linear predictors, and the true theta with about three of its standard errors.
TRUTHS = {
    "nb": (lambda rng: rng.poisson(np.exp(1.5 + F) * rng.gamma(3, 1 / 3, N)), [1.5 + F], [3], 0.45),
    "tw": (lambda rng: tweedie(rng, np.exp(F), 1.4, 1.5), [F], [1.4], 0.03),
    "betar": (lambda rng: rng.beta(12 * expit(F), 12 * expit(-F)), [F], [12], 1),
    "scat": (lambda rng: F + 0.5 * rng.standard_t(5, N), [F], [5, 0.5], [1.4, 0.035]),
    "ocat": (lambda rng: 1 + np.digitize(F + rng.logistic(size=N), [-1, 0.5, 2]), [F], [-1, 0.5, 2], 0.2),
    "ziP": (lambda rng: hurdle(rng, 1 + F, -1 + 0.7 * (1 + F)), [1 + F], [-1, 0.7], 0.15),
    "gaulss": (lambda rng: rng.normal(F, 0.01 + np.exp(Z - 1)), [F, Z - 1], [], 0),
    "gammals(list(identity, identity))": (lambda rng: rng.gamma(np.exp(2 - Z), np.exp(F + Z - 2)), [F, Z - 2], [], 0),
    "ziplss": (lambda rng: hurdle(rng, 1 + F, Z - 0.5), [1 + F, Z - 0.5], [], 0),
    "gevlss": (
        lambda rng: stats.genextreme.rvs(-0.2, F, np.exp(Z), random_state=rng),
        [F, Z, np.log(4) + 0 * Z],
        [],
        0,
    ),
    "gumbls(list(identity, identity))": (lambda rng: rng.gumbel(F, np.exp(Z - 1)), [F, Z - 1], [], 0),
    "shash": (
        lambda rng: F + 0.8 * (0.01 + np.exp(Z - 1)) * np.sinh((np.arcsinh(rng.normal(size=N)) + 0.5) / 0.8),
        [F, Z - 1, 0.5 + 0 * Z, np.log(0.8) + 0 * Z],
        [],
        0,
    ),
    "twlss": (
        lambda rng: tweedie(rng, np.exp(F), 1.01 + 0.98 * expit(Z - 1), 1.5),
        [F, Z - 1, np.log(1.5) + 0 * Z],
        [],
        0,
    ),
    "multinom": (lambda rng: rng.gumbel([0 * F, F, Z]).argmax(axis=0), [F, Z], [], 0),
    "cox.ph": (lambda rng: rng.exponential(np.exp(-F)), [F - F.mean()], [], 0),
}


@pytest.mark.parametrize("family", TRUTHS)
def test_the_true_parameters_are_recovered(family):
    draw, eta, theta, tolerance = TRUTHS[family]
    model = fit(draw(np.random.default_rng(1)), family, [*TWO, "~ 1", "~ 1"][: len(eta)])
    link = model.predict(type="link", se=True)
    errors = (np.reshape(link["fit"], (N, -1)) - np.transpose(eta)) / np.reshape(link["se"], (N, -1))
    assert np.sqrt(np.mean(np.square(errors), axis=0)).max() < 2.5
    assert np.max(link["se"]) < 0.3
    assert (np.abs(np.ravel(model.theta) - theta) <= tolerance).all()


def test_poisson_data_under_nb_give_the_poisson_fit():
    y = np.random.default_rng(2).poisson(np.exp(1 + F))
    model, limit = fit(y, "nb"), fit(y, "poisson", method="REML")
    assert np.ravel(model.theta)[0] > 50
    np.testing.assert_allclose(model.fitted, limit.fitted, rtol=2e-3)


def test_gaussian_data_under_scat_give_the_gaussian_fit():
    y = np.random.default_rng(2).normal(F)
    model, limit = fit(y, "scat"), fit(y, "gaussian", method="REML")
    assert np.ravel(model.theta)[0] > 30
    np.testing.assert_allclose(model.fitted, limit.fitted, atol=0.02)


@pytest.mark.parametrize(
    ("family", "formula", "draw"),
    [
        ("nb", ONE, lambda rng: rng.poisson(np.exp(15 + F) * rng.gamma(5, 0.2, N))),
        ("nb", ONE, lambda rng: rng.poisson(np.exp(15 + X))),
        ("ziP", ONE, lambda rng: hurdle(rng, 15 + X, X - 0.5)),
        *((family, ONE, lambda rng: hurdle(rng, 2 + F, -3 + 0 * F)) for family in ("nb", "tw", "ziP")),
        ("ziplss", TWO, lambda rng: hurdle(rng, 2 + F, -3 + 0 * F)),
        ("tw", ONE, lambda rng: tweedie(rng, 300 * np.exp(F), 1.6, 400)),
        ("tw", ONE, lambda rng: tweedie(rng, 5 * np.exp(F), 1.03, 2)),
        ("tw", ONE, lambda rng: rng.gamma(2, 1e6 * np.exp(F))),
        ("scat", ONE, lambda rng: rng.normal(F, 0.1) + 1e6 * (X < 0.002)),
        ("scat", ONE, lambda rng: 1e-9 * rng.standard_cauchy(N)),
        ("betar", ONE, lambda rng: rng.beta(3 * np.exp(F), 1e5)),
        ("gaulss", TWO, lambda rng: 1e12 * rng.normal(F, np.exp(2 * Z))),
    ],
)
def test_hard_but_ordinary_data_end_cleanly(family, formula, draw):
    model = fit(draw(np.random.default_rng(3)), family, formula)
    assert model.converged
    assert np.isfinite([model.aic, model.deviance, model.null_deviance]).all()
    assert all(np.isfinite(model.residuals(kind)).all() for kind in RESIDUAL_KINDS)


@pytest.mark.parametrize("family", ["nb", "tw", "betar", "scat", "ocat", "ziP", "gaulss", "gevlss", "multinom"])
def test_a_weight_of_two_is_a_repeated_row(family):
    draw, eta, *_ = TRUTHS[family]
    data = pd.DataFrame({"x": X, "z": Z, "y": draw(np.random.default_rng(4)), "w": 1 + (Z > 0.5)})[:300]
    formula = ["y ~ x", "~ z", "~ 1"][: len(eta)]
    weighted = gam(formula, data, family, weights="w")
    repeated = gam(formula, data.loc[data.index.repeat(data.w)], family)
    np.testing.assert_allclose(weighted.coef, repeated.coef, atol=1e-3)
    np.testing.assert_allclose(weighted.vcov(), repeated.vcov(), rtol=5e-3, atol=1e-6)
    np.testing.assert_allclose([weighted.loglik, weighted.deviance], [repeated.loglik, repeated.deviance], rtol=1e-3)


@pytest.mark.parametrize(("family", "formula"), [("ocat", ONE), ("multinom", TWO)])
def test_probabilities_come_under_the_classes_own_names(family, formula):
    codes = np.digitize(F + np.random.default_rng(5).logistic(size=N), [-1, 1])
    names = ["poor", "fair", "good"]
    shares = fit(pd.Categorical.from_codes(codes, names), family, formula).predict()
    assert list(shares.columns) == names
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    np.testing.assert_allclose(shares, fit(codes + (family == "ocat"), family, formula).predict())


def test_separated_classes_get_a_warning():
    with pytest.warns(GAMWarning, match="separate"):
        fit(np.digitize(X, [0.3, 0.6]), "multinom", ["y ~ x", "~ x"])


def test_a_constant_response_gets_a_warning():
    with pytest.warns(GAMWarning, match="constant"):
        fit(np.full(N, 3), "nb")


def test_a_hurdle_needs_counts_above_one():
    with pytest.raises(DataError, match=r"0 or 1.*binomial"):
        fit(1 * (Z < 0.05), "ziP")
