"""Each family's likelihood, moments, probabilities, quantiles and draws describe one and the same distribution."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from pygam_formula import GAMError, gam
from pygam_formula.families.registry import resolve_family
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


@every_family
def test_the_log_tails_are_those_of_the_distribution_function(text):
    family, response, eta, theta, scale = example(text, weighted=False)
    law, y = family.distribution(eta, theta, scale), response.y
    for below, lower in ((False, law.cdf(y)), (True, law.cdf_below(y))):
        np.testing.assert_allclose(np.exp(law.log_tails(y, below)), [lower, 1 - lower], atol=1e-9)


def quantile_residual(text, y, eta):
    family = resolve_family(text)
    response = family.response(np.array([y], float), None, "y")
    return family.residuals("quantile", response, np.reshape(eta, (-1, 1)).astype(float), np.empty(0), 1.0)[0]


def log_likelihoods(text, y, eta):
    family = resolve_family(text)
    eta = np.repeat(np.reshape(eta, (-1, 1)).astype(float), len(y), axis=1)
    return family.log_likelihood(family.response(y, None, "y"), eta, np.empty(0), 1.0)


@pytest.mark.parametrize("z", [-500, -40, -15, 15, 40, 500])
@pytest.mark.parametrize("text", ["gaussian", "cnorm(1)"])
def test_a_normal_quantile_residual_is_the_standard_score_however_far_out(text, z):
    assert quantile_residual(text, z, 0) == pytest.approx(z, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "y", "eta"),
    [
        *(("poisson", y, eta) for y, eta in [(40, 0), (900, 1), (3, 5), (5, 7)]),
        *(("negbin(3)", y, eta) for y, eta in [(100, 0), (2000, 0)]),
        *(("ziplss", y, eta) for y, eta in [(60, [0, 0]), (900, [1, 0]), (2, [5, 5]), (0, [1, 7])]),
    ],
)
def test_a_count_far_in_a_tail_has_its_own_quantile_residual(text, y, eta):
    masses, residual = log_likelihoods(text, np.arange(5000.0), eta), quantile_residual(text, y, eta)
    tail = masses[y:] if residual > 0 else masses[y::-1]
    size = special.log_ndtr(-abs(residual))
    assert abs(residual) > 9
    assert special.logsumexp(tail) - 10 < size <= special.logsumexp(tail)


@pytest.mark.parametrize(
    ("text", "y", "eta", "end"),
    [
        *(("Gamma(log)", y, 0, y + 40) for y in (80, 2000)),
        *(("Tweedie(1.5)", y, 0, y + 40) for y in (60, 2000)),
        ("Tweedie(1.1)", 100, 1, 130),
        ("Tweedie(1.5)", 500, 9, 100),
        ("inverse.gaussian(log)", 3000, 0, 3080),
        ("gumbls(list(identity, identity))", 60, [0, 0], 100),
        ("gumbls(list(identity, identity))", -7, [0, 0], -7.05),
    ],
)
def test_an_amount_far_in_a_tail_has_its_own_quantile_residual(text, y, eta, end):
    grid = np.linspace(y, end, 801)
    densities = log_likelihoods(text, grid, eta)
    tail = densities[0] + np.log(abs(integrate.simpson(np.exp(densities - densities[0]), x=grid)))
    assert quantile_residual(text, y, eta) == pytest.approx(np.sign(y - end) * special.ndtri_exp(tail), rel=1e-4)


@pytest.mark.filterwarnings("ignore::pygam_formula.GAMWarning")
@pytest.mark.parametrize("text", ["poisson", "nb", "tw", "Tweedie(1.3)"])
def test_draws_that_overflow_are_refused(text):
    data = {"g": np.repeat(list("abc"), 30), "y": np.random.default_rng(0).poisson(np.repeat([2, 0, 1], 30))}
    with pytest.raises(GAMError, match=r"too large to draw.*only zeros"):
        gam("y ~ g", data, text).sample(what="response", n=100, seed=1)


@pytest.mark.parametrize("text", ["gaussian", "Gamma(log)", "inverse.gaussian(log)", "Tweedie(1.5)"])
def test_a_zero_weight_leaves_the_other_quantile_residuals_alone(text):
    data = {"y": np.random.default_rng(0).gamma(3, size=30), "w": np.arange(30) > 0}
    residuals = gam("y ~ 1", data, text, weights="w").residuals("quantile")
    assert np.isfinite(residuals).all()
    np.testing.assert_allclose(residuals[1:], gam("y ~ 1", {"y": data["y"][1:]}, text).residuals("quantile"), atol=1e-6)
