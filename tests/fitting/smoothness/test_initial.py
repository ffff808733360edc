"""Where the search starts, and that extreme weights do not strand it."""

import numpy as np
import pytest

from pygam_formula import bam, gam
from pygam_formula.fitting.smoothness.initial import balancing_log_sp


def test_a_balanced_random_effect_is_balanced_at_half_its_degrees_of_freedom():
    log_sp = balancing_log_sp(np.array([100.0, 7, 7, 7, 0]), np.array([0.0, 2, 2, 2, 2]))
    assert 7 / (7 + 2 * np.exp(log_sp)) == pytest.approx(0.5)


def sine(n=200):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=n)
    y = np.sin(6 * x) + rng.normal(0, 0.3, n)
    x[0] = y[0] = 0
    count = rng.poisson(np.exp(1 + np.sin(6 * x)))
    count[0] = 3
    return {"x": x, "y": y, "count": count, "g": rng.choice(list("ab"), n)}


def test_gcv_with_one_weight_of_1e10_is_mgcvs():
    model = gam("y ~ s(x)", sine(), weights=np.r_[1e10, np.ones(199)])
    assert model.score == pytest.approx(0.09819252, rel=1e-4)
    assert model.edf_total == pytest.approx(6.49, abs=0.02)


@pytest.mark.parametrize(
    ("fitter", "formula", "options"),
    [
        (gam, "y + 5 ~ s(x)", {}),
        (gam, "y ~ s(x)", {"scale": 0.09}),
        (gam, "y ~ g + s(x, by=g)", {"method": "REML"}),
        (gam, "y ~ s(x)", {"method": "ML"}),
        (gam, "count ~ s(x)", {"family": "poisson"}),
        (gam, "count ~ s(x)", {"family": "poisson", "method": "REML"}),
        (bam, "count ~ s(x)", {"family": "poisson"}),
    ],
)
def test_a_huge_weight_gives_the_limit_that_a_large_one_has_all_but_reached(fitter, formula, options):
    large, huge = (fitter(formula, sine(), weights=np.r_[each, np.ones(199)], **options) for each in (1e5, 1e10))
    assert huge.converged
    assert huge.edf_total == pytest.approx(large.edf_total, abs=0.02)
    np.testing.assert_allclose(huge.linear_predictor, large.linear_predictor, atol=2e-3)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_weights_units_do_not_matter(factor):
    plain, scaled = (gam("y ~ s(x)", sine(), weights=np.full(200, each)) for each in (1.0, factor))
    np.testing.assert_allclose(scaled.fitted, plain.fitted, atol=1e-6)
