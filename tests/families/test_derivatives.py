import numpy as np
import pytest

from pygam_formula.families.exponential.base import ExponentialFamily
from tests.families.examples import QUASI, WITH_DISTRIBUTIONS, example


def differences(function, x, step=1e-5):
    """The derivative in each row of x, along a new first axis."""
    changes = step * np.eye(len(x)).reshape(len(x), len(x), *[1] * (x.ndim - 1))
    slopes = [(np.asarray(function(x + change)) - function(x - change)) / (2 * step) for change in changes]
    return np.reshape(slopes, (len(x), *np.shape(function(x))))


def assert_close(analytic, numeric):
    assert analytic.shape == numeric.shape
    np.testing.assert_allclose(analytic, numeric, rtol=2e-6, atol=2e-7)


@pytest.mark.parametrize("text", WITH_DISTRIBUTIONS + QUASI + ["shash(phiPen=0.1)"])
def test_every_derivative_matches_finite_differences(text):
    family, response, eta, theta, scale = example(text)
    assert_derivatives(family, response, eta, theta, scale)
    assert_close(family.mean_slopes(eta, theta), differences(lambda x: family.mean(x, theta), eta))


def assert_derivatives(family, response, eta, theta, scale=1.0):
    loss, slopes = family.loss(response, eta, theta), family.loss_slopes(response, eta, theta)
    assert np.isfinite(loss.value).all()

    for part, by_eta, by_theta in [
        ("value", loss.gradient, slopes.value_by_theta),
        ("gradient", loss.curvature, slopes.gradient_by_theta),
        ("curvature", slopes.curvature_by_eta, slopes.curvature_by_theta),
    ]:
        assert_close(by_eta, differences(lambda x, p=part: getattr(family.loss(response, x, theta), p), eta))
        assert_close(by_theta, differences(lambda x, p=part: getattr(family.loss(response, eta, x), p), theta))
    by_theta = differences(lambda x: family.loss_slopes(response, eta, x).value_by_theta, theta)
    assert_close(slopes.value_by_theta2, by_theta)

    def saturated(x):
        return family.saturated(response, x[:-1], np.exp(x[-1]))

    at = np.append(theta, np.log(scale))
    assert_close(saturated(at)[1], differences(lambda x: saturated(x)[0], at))
    assert_close(saturated(at)[2], differences(lambda x: saturated(x)[1], at))

    if isinstance(family, ExponentialFamily):
        numeric = differences(lambda x: family.information(response, x, theta)[0, 0], eta)[0]
        assert_close(family.information_by_eta(response, eta), numeric)
        assert family.is_canonical == np.allclose(family.information(response, eta, theta), loss.curvature)
