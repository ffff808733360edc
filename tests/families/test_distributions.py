"""Each family's likelihood, moments, probabilities, quantiles and draws describe one and the same distribution."""

import numpy as np
import pytest
from scipy import stats

from pygam_formula import GAMError
from tests.families.examples import QUASI, RESIDUAL_KINDS, WITH_DISTRIBUTIONS, example

every_family = pytest.mark.parametrize("text", WITH_DISTRIBUTIONS)


@every_family
def test_the_likelihood_is_the_density_of_the_distribution(text):
    family, response, eta, theta, scale = example(text, weighted=False)
    distribution, y = family.distribution(eta, theta, scale), response.y
    mass = distribution.cdf(y) - distribution.cdf_below(y)
    step = 1e-5 * np.minimum(np.abs(y), np.abs(1 - y)) + 1e-300
    density = np.where(mass > 0, mass, (distribution.cdf(y + step) - distribution.cdf(y - step)) / (2 * step))
    terms = family.log_likelihood(response, eta, theta, scale)
    np.testing.assert_allclose(terms, np.log(density), atol=1e-5)
    total = family.saturated(response, theta, scale)[0] - family.loss(response, eta, theta).value.sum() / scale
    assert total == pytest.approx(terms.sum(), rel=1e-10)


@every_family
def test_quantiles_invert_the_distribution_function(text):
    family, response, eta, theta, scale = example(text)
    distribution = family.distribution(eta, theta, scale, response.sizes)
    levels = np.array([0.001, 0.025, 0.5, 0.9, 0.999])[:, None]
    quantiles = distribution.quantile(levels)
    assert quantiles.shape == (5, len(response.y))
    assert (distribution.cdf(quantiles) >= levels - 1e-8).all()
    assert (distribution.cdf_below(quantiles) <= levels + 1e-8).all()


@every_family
def test_draws_have_the_stated_moments_and_normal_quantile_residuals(text):
    family, response, eta, theta, scale = example(text, n=6000)
    distribution = family.distribution(eta, theta, scale, response.sizes)
    z = (response.y - distribution.mean()) / np.sqrt(distribution.variance())
    for centred in (z, z**2 - 1):
        assert abs(centred.mean()) < 4 * centred.std() / np.sqrt(len(z)) + 1e-12
    residuals = family.residuals("quantile", response, eta, theta, scale)
    assert stats.kstest(residuals, "norm").pvalue > 1e-3


@every_family
def test_the_information_is_the_average_curvature(text):
    family, response, eta, theta, _ = example(text, n=6000)
    gaps = family.loss(response, eta, theta).curvature - family.information(response, eta, theta)
    assert (np.abs(gaps.mean(axis=-1)) <= 4 * gaps.std(axis=-1) / np.sqrt(6000) + 1e-9).all()


@every_family
def test_missing_predictors_give_missing_results_whatever_the_shape(text):
    family, _, eta, theta, scale = example(text, n=4)
    eta = np.stack([eta] * 3, axis=1)
    eta[..., 0] = np.nan
    distribution = family.distribution(eta, theta, scale)
    for values in (distribution.draw(np.random.default_rng(0)), distribution.quantile(0.9), distribution.mean()):
        np.testing.assert_array_equal(np.isnan(values), np.isnan(eta[0]))


@pytest.mark.parametrize("text", WITH_DISTRIBUTIONS + QUASI)
def test_residuals_are_finite_and_the_start_is_in_range(text):
    family, response, eta, theta, scale = example(text)
    for kind in RESIDUAL_KINDS[:-1]:
        assert np.isfinite(family.residuals(kind, response, eta, theta, scale)).all()
    squares = family.residuals("deviance", response, eta, theta, scale) ** 2
    np.testing.assert_allclose(squares, family.deviance(response, eta, theta), atol=1e-10)
    assert np.isfinite(family.loss(response, family.start(response), family.start_theta(response)).value).all()


@pytest.mark.parametrize("text", QUASI)
def test_a_quasi_likelihood_has_moments_only(text):
    family, response, eta, theta, scale = example(text)
    distribution = family.distribution(eta, theta, scale)
    np.testing.assert_allclose(distribution.variance(), scale * family.variance(distribution.mean()))
    assert np.isnan(family.log_likelihood(response, eta, theta, scale)).all()
    for call in (lambda: distribution.quantile(0.5), lambda: distribution.draw(np.random.default_rng(0))):
        with pytest.raises(GAMError, match="only a mean and a variance"):
            call()
