"""Many rows are worked through in runs, or through a few nodes. Each row must get what it would alone."""

from dataclasses import astuple

import numpy as np
import pytest

from pygam_formula import families
from pygam_formula.families.response import Response, interpolation
from tests.families.examples import example


@pytest.mark.parametrize("text", ["nb()", "ocat(R=5)", "gaulss()", "cnorm()"])
def test_repeated_rows_repeat_their_derivatives(text):
    family, response, eta, theta, _ = example(text)
    rows = np.random.default_rng(0).integers(len(response.y), size=40_000)
    for method in (family.loss, family.loss_slopes):
        few, many = method(response, eta, theta), method(response.take(rows), eta[:, rows], theta)
        for once, repeated in zip(astuple(few), astuple(many), strict=True):
            np.testing.assert_allclose(repeated, once[..., rows], rtol=1e-12, atol=1e-14)
    for method in (family.information, family.deviance):
        once, repeated = method(response, eta, theta), method(response.take(rows), eta[:, rows], theta)
        np.testing.assert_allclose(repeated, once[..., rows], rtol=1e-12, atol=1e-14)


def test_interpolation_places_nodes_only_where_there_are_points():
    x = np.append(np.random.default_rng(0).uniform(-2, 2, 1000), 1000.3)
    nodes, matrix = interpolation(x, 1.0)
    assert len(nodes) < 100
    np.testing.assert_allclose(matrix @ np.sin(nodes), np.sin(x), atol=1e-12)


@pytest.mark.parametrize("logit", [-3.0, 0.0, 3.0])
def test_tweedies_saturated_likelihood_is_the_sum_of_its_parts(logit):
    rng, family, theta = np.random.default_rng(0), families.tw(), np.array([logit])
    response = Response(rng.poisson(3, 1500) * rng.gamma(8, 0.1, 1500), rng.uniform(1, 2, 1500))
    parts = [family.saturated(response.take(slice(start, start + 15)), theta, 0.7) for start in range(0, 1500, 15)]
    for whole, each in zip(family.saturated(response, theta, 0.7), zip(*parts, strict=True), strict=True):
        np.testing.assert_allclose(whole, sum(each), rtol=1e-8)
