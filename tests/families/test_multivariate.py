import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pygam_formula import GAMError, families, gam
from tests.families.test_derivatives import assert_derivatives

COVARIANCE = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.2], [-0.3, 0.2, 0.5]])
RNG = np.random.default_rng(0)
X, Z = RNG.uniform(size=(2, 1500))
MEANS = np.column_stack([np.sin(5 * X), 2 * Z, X - Z])
Y = MEANS + RNG.multivariate_normal(np.zeros(3), COVARIANCE, 1500)
DATA = pd.DataFrame(Y, columns=list("abc")).assign(x=X, z=Z)


@pytest.fixture(scope="module")
def model():
    return gam(["a ~ s(x)", "b ~ z", "c ~ x + z"], DATA, "mvn(d=3)")


def test_derivatives():
    family, rng = families.mvn(3), np.random.default_rng(1)
    response = family.response(Y[:10], rng.uniform(1, 2, 10), "y")
    assert_derivatives(family, response, rng.normal(0, 0.3, (9, 10)), np.empty(0))


def test_the_truth_is_recovered(model):
    link = model.predict(type="link", se=True)
    assert np.sqrt(np.mean(((link["fit"] - MEANS) / link["se"]).to_numpy() ** 2)) < 2
    np.testing.assert_allclose(model.theta, COVARIANCE, atol=0.08, rtol=0.08)


def test_with_the_same_terms_the_fit_is_least_squares():
    model, design = gam(["a ~ x", "b ~ x"], DATA, "mvn"), np.column_stack([np.ones(len(X)), X])
    coef = np.linalg.lstsq(design, Y[:, :2])[0]
    table = model.summary().parametric
    np.testing.assert_allclose(table["estimate"], coef.T.ravel(), atol=1e-6)
    np.testing.assert_allclose(model.theta, np.cov((Y[:, :2] - design @ coef).T, ddof=0), rtol=1e-6)
    errors = np.sqrt(np.kron(model.theta, np.linalg.inv(design.T @ design)).diagonal())
    np.testing.assert_allclose(table["std_error"], errors, rtol=1e-5)
    assert list(model.coef.index[-3:]) == ["R.1", "R.2", "R.3"]


def test_likelihood_and_residuals(model):
    errors = model.residuals("response")
    pd.testing.assert_frame_equal(errors, DATA[list("abc")] - model.fitted)
    assert model.loglik == pytest.approx(stats.multivariate_normal(cov=model.theta).logpdf(errors).sum())
    np.testing.assert_allclose(np.cov(model.residuals().T, ddof=0), np.eye(3), atol=1e-5)


def test_draws_are_correlated_and_limits_cover(model):
    draws = model.sample(DATA[:1], n=4000, what="response", seed=0)
    np.testing.assert_allclose(np.cov([draws[name].iloc[0] for name in "abc"]), model.theta, atol=0.12)
    limits = model.predict(interval="prediction", level=0.9)
    np.testing.assert_allclose(((limits["lower"] < Y) & (limits["upper"] > Y)).mean(), 0.9, atol=0.025)


def test_a_row_that_lacks_one_response_is_incomplete():
    assert gam(["a ~ x", "b ~ z"], DATA[:50].assign(b=DATA.b.mask(DATA.index < 3)), "mvn").nobs == 47


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        (["a ~ x", "~ z"], "mvn", "a formula for each"),
        ("cbind(a, b) ~ x", "mvn", "takes 2 formulas"),
        (["a ~ x", "b ~ z", "~ x"], "mvn", "Only the first formula"),
        (["a ~ x", "b ~ z"], "gaulss", "several responses, mvn"),
        (["a ~ x", "a ~ z"], "gaulss", "Only the first formula"),
    ],
)
def test_mistakes_are_explained(formula, family, message):
    with pytest.raises(GAMError, match=message):
        gam(formula, DATA, family)
