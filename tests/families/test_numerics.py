"""The far corners: huge shapes and counts, limiting forms, and the tails of the links."""

import numpy as np
import pytest
from scipy import special, stats

from pygam_formula import families
from pygam_formula.families.extended.tweedie_series import CompoundPoisson
from pygam_formula.families.response import Response
from pygam_formula.families.stirling import log_gamma

NONE = np.empty(0)


def test_log_gamma_and_its_derivatives_match_scipy():
    x = np.geomspace(1e-12, 1e12, 300)
    expected = [special.gammaln(x), *(special.polygamma(order, x) for order in range(3))]
    for order, (ours, theirs) in enumerate(zip(log_gamma(x, 3), expected, strict=True)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-13 * (order < 2))


def tweedie_by_definition(y, mu, p, scale):
    """The Poisson mixture of gamma densities, summed over every number of amounts that matters."""
    rate, centre = mu ** (2 - p) / (scale * (2 - p)), y ** (2 - p) / (scale * (2 - p))
    j = np.arange(max(1, int(centre - 20 * np.sqrt(centre))), centre + 20 * np.sqrt(centre) + 60)
    amounts = stats.gamma.logpdf(y, j * (2 - p) / (p - 1), scale=scale * (p - 1) * mu ** (p - 1))
    return special.logsumexp(stats.poisson.logpmf(j, rate) + amounts)


@pytest.mark.parametrize("p", [1.001, 1.01, 1.1, 1.5, 1.9, 1.99, 1.999])
@pytest.mark.parametrize("scale", [0.1, 3.0, 2000.0])
def test_the_tweedie_density_from_tiny_to_insurance_sized_amounts(p, scale):
    y = np.geomspace(1e-3, 1e6, 19)
    mu = 1.01 * y
    ours = families.Tweedie(p).log_likelihood(Response.of(y, None), np.log(mu)[None], NONE, scale)
    # The definition's own terms are as large as y^(2 − p)/φ, and round accordingly.
    rounding = 1e-14 * y ** (2 - p) / (scale * (2 - p) * (p - 1))
    expected = np.array([tweedie_by_definition(*row, p, scale) for row in zip(y, mu, strict=True)])
    assert (np.abs(ours - expected) < 1e-9 + 1e-11 * np.abs(expected) + rounding).all()


@pytest.mark.parametrize("theta", [-3.0, 0.0, 4.0])
def test_the_interpolated_tweedie_series_matches_the_summed_one(theta):
    family, theta = families.tw(), np.array([theta])
    y = np.random.default_rng(0).lognormal(1, 0.7, 4000) * (np.arange(4000) % 3 > 0)
    whole = family.saturated(Response.of(y, None), theta, 1.3)
    parts = [family.saturated(Response.of(part, None), theta, 1.3) for part in np.split(y, 50)]
    for ours, pieces in zip(whole, zip(*parts, strict=True), strict=True):
        np.testing.assert_allclose(ours, np.sum(pieces, axis=0), rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize(("p", "scale"), [(1.02, 5.0), (1.5, 400.0), (1.5, 0.01), (1.98, 3.0)])
def test_tweedie_quantiles_over_a_wide_range_of_means(p, scale):
    distribution = CompoundPoisson(np.geomspace(0.01, 1e6, 30), p, scale)
    for level in (0.01, 0.5, 0.995):
        reached = distribution.cdf(distribution.quantile(level))
        np.testing.assert_allclose(reached, np.maximum(level, distribution.cdf(0.0)), atol=1e-7)


@pytest.mark.parametrize("mean", [3.0, 3e6])
def test_the_negative_binomial_tends_smoothly_to_poisson(mean):
    """The first term of the expansion in 1/θ is ((y − μ)² − y)/2θ."""
    y = np.random.default_rng(0).poisson(mean, 50).astype(float)
    family, response, eta = families.nb(), Response.of(y, None), np.full((1, 50), np.log(mean))
    theta = np.log([1e6 * mean])
    term = np.sum((y - mean) ** 2 - y) / (2e6 * mean)
    slope = family.saturated(response, theta, 1.0)[1][0] - family.loss_slopes(response, eta, theta).value_by_theta.sum()
    assert slope == pytest.approx(-term, rel=1e-3)
    limit = family.log_likelihood(response, eta, family.theta_bounds()[1], 1.0)
    np.testing.assert_allclose(limit, stats.poisson.logpmf(y, mean), atol=1e-6)
    quantile = family.distribution(eta[:, :1], family.theta_bounds()[1], 1.0).quantile(0.9)
    assert quantile == pytest.approx(stats.poisson.ppf(0.9, mean), abs=mean > 10)


def test_the_scaled_t_tends_to_the_gaussian():
    y = np.linspace(-3, 3, 7)
    terms = families.scat().log_likelihood(Response.of(y, None), np.zeros((1, 7)), np.array([20.0, 0.0]), 1.0)
    np.testing.assert_allclose(terms, stats.norm.logpdf(y), atol=1e-7)


def test_the_extreme_value_family_passes_through_gumbel():
    family, y = families.gevlss(["identity"] * 3), np.linspace(-2, 6, 9)
    terms = family.log_likelihood(Response.of(y, None), np.zeros((3, 9)), NONE, 1.0)
    np.testing.assert_allclose(terms, stats.gumbel_r.logpdf(y))


@pytest.mark.parametrize(
    ("link", "eta", "log_tail"),
    [("logit", 300.0, -300.0), ("probit", 30.0, stats.norm.logsf(30)), ("cloglog", 6.0, -np.exp(6))],
)
def test_a_badly_misclassified_row_keeps_its_loss_and_its_pull(link, eta, log_tail):
    loss = families.binomial(link).loss(Response.of(np.zeros(1), None), np.array([[eta]]), NONE)
    assert loss.value[0] == pytest.approx(-log_tail)
    assert loss.gradient[0, 0] >= 1
    assert loss.curvature[0, 0, 0] > 0


@pytest.mark.parametrize(
    ("family", "y", "eta"),
    [
        (families.poisson("identity"), 0.0, [-1.0]),
        (families.poisson("sqrt"), 1.0, [-1.0]),
        (families.Gamma(), 1.0, [-1.0]),
        (families.inverse_gaussian("identity"), 1.0, [-1.0]),
        (families.binomial("log"), 1.0, [0.1]),
        (families.nb(2, "sqrt"), 1.0, [-1.0]),
        (families.nb(2, "identity"), 0.0, [-0.5]),
        (families.Tweedie(1.5, "identity"), 0.0, [-0.5]),
        (families.gevlss(), -9.0, [0.0, 0.0, 3.0]),
    ],
)
def test_the_loss_is_not_finite_out_of_range(family, y, eta):
    assert not np.isfinite(family.loss(Response.of(np.array([y]), None), np.array(eta)[:, None], NONE).value[0])
