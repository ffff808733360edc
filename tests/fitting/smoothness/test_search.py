"""The search's steps, and which of several minima it ends in."""

import numpy as np
import pytest

from pygam_formula import gam
from pygam_formula.fitting.smoothness.steps import lengthened


def ripple(seed, n=120):
    """A trend with a faint ripple, for which a criterion has one minimum with the ripple and one without."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, n))
    eta = x + 0.35 * np.sin(5 * np.pi * x) + 0.4 * np.sin(3 * z) * np.cos(7 * x)
    return {"x": x, "y": rng.normal(eta), "count": rng.poisson(np.exp(eta - 0.5))}


@pytest.mark.parametrize(
    ("response", "family", "seed"),
    [("y", "gaussian", 9), ("y", "gaussian", 29), ("count", "poisson", 37), ("count", "poisson", 64)],
)
def test_the_search_ends_in_the_lower_of_two_minima(response, family, seed):
    formula, data = f"{response} ~ s(x)", ripple(seed)
    grid = np.array([gam(formula, data, family, sp=[sp]).score for sp in np.logspace(-4, 3, 15)])
    is_minimum = np.diff(np.sign(np.diff(grid, prepend=np.inf, append=np.inf))) > 0
    assert is_minimum.sum() == 2
    assert gam(formula, data, family).score <= grid.min()


def test_a_minimum_behind_a_ridge_is_not_given_up_for_a_straight_line():
    rng = np.random.default_rng(78)
    data = {"x": rng.uniform(size=100), "y": rng.normal(size=100)}
    model = gam("y ~ s(x)", data)
    assert gam("y ~ x", data).score < model.score
    assert (model.score, model.edf_total) == pytest.approx((1.0813102, 4.2845185), rel=1e-4)  # mgcv 1.9-4


@pytest.mark.parametrize("rate", [-1.0, -0.4, 0.4, 1.0])
def test_a_lengthened_step_reaches_the_minimum_of_an_exponential_and_a_line(rate):
    """exp(−r x) + r x exp(−r t) has its minimum at t; at zero its slope is r (exp(−r t) − 1) and its curvature r²."""
    target = 3 * np.sign(rate)
    newton = (1 - np.exp(-rate * target)) / rate
    assert lengthened(np.array([newton]), np.array([rate])) == pytest.approx(target)


def test_a_step_toward_a_rising_or_unknown_curvature_is_newtons():
    step = np.array([0.9, -0.9, 0.9])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(lengthened(step, np.array([-1, 1, np.nan])), step)
