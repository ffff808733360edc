"""Every product of a design equals that of the dense model matrix."""

import numpy as np
import pytest

from pygam_formula.data.frame import Frame
from pygam_formula.design.bins import BINS, bin_rows
from pygam_formula.linalg.arrow import Arrow
from tests.simulated import laid_out, mixed_data

# With so few distinct values, binning changes nothing.
DATA = mixed_data().round({"x": 2, "z": 2, "u": 2})
FORMULAS = [
    "y ~ g * u + s(x) + te(x, z, by=w)",
    "y ~ s(x, by=w) + s(z, u) + g + ti(x, z, u, k=3, by=g)",
    'y ~ s(x) + s(id, bs="re") + s(id, z, bs="re") + s(g, bs="re")',
    'y ~ s(x, id, bs="fs", k=4) + s(z, g, bs="fs", k=4) + t2(u, z)',
    'y ~ s(id, bs="re") - 1',
    'y ~ s(x) + s(g, x, bs="sz") - 1',
]


@pytest.fixture(params=[(formula, discrete) for formula in FORMULAS for discrete in (False, True)], ids=str)
def case(request):
    formula, discrete = request.param
    source, layout = laid_out(formula, DATA, discrete=discrete)
    matrix = np.hstack([term.matrix(source.observed.frame) for term in layout.terms])
    return source.observed.design(layout), matrix @ layout.to_model(np.eye(layout.size)), layout


def test_products_match_the_dense_matrix(case):
    design, matrix, layout = case
    rng = np.random.default_rng(1)
    coef, values = rng.normal(size=layout.size), rng.normal(size=len(matrix))
    np.testing.assert_allclose(design.times(coef)[0], matrix @ coef, atol=1e-9)
    np.testing.assert_allclose(design.transpose_times(values[None]), values @ matrix, atol=1e-9)
    for weights in (values, np.abs(values), np.full(len(values), 2.0)):
        np.testing.assert_allclose(design.gram(weights[None, None]).dense(), (matrix.T * weights) @ matrix, atol=1e-8)
    np.testing.assert_allclose(design.cross(design, values), (matrix.T * values) @ matrix, atol=1e-8)


def test_the_quadratic_form_needs_only_the_arrow(case):
    design, matrix, layout = case
    root = np.random.default_rng(2).normal(size=(layout.size, 5))
    groups, width = layout.corner_shape
    arrow = Arrow.of_product(root, root, np.zeros((groups, width, width)))
    np.testing.assert_allclose(design.quadratic(arrow)[0, 0], np.square(matrix @ root).sum(axis=1), atol=1e-8)


def test_coordinates_go_there_and_back(case):
    *_, layout = case
    working = np.random.default_rng(3).normal(size=layout.size)
    np.testing.assert_allclose(layout.to_working(layout.to_model(working)), working, atol=1e-10)


def test_several_predictors_have_cross_blocks():
    source, layout = laid_out(["y ~ s(x)", "~ z + s(u, k=5)"], DATA, "gaulss()")
    design, rng = source.observed.design(layout), np.random.default_rng(4)
    each = np.stack([design.times(unit) for unit in np.eye(layout.size)], axis=-1)
    weights = rng.normal(size=(2, 2, len(DATA)))
    weights += weights.transpose(1, 0, 2)
    expected = np.einsum("aip,abi,biq->pq", each, weights, each, optimize=True)
    np.testing.assert_allclose(design.gram(weights).head, expected, atol=1e-9)
    variances = np.einsum("aip,pq,biq->abi", each, expected, each, optimize=True)
    np.testing.assert_allclose(design.quadratic(Arrow.of(expected)), variances, atol=1e-7)


@pytest.mark.parametrize("draw", ["uniform", "lognormal", "standard_cauchy"])
def test_bins_are_narrow_in_rank_whatever_the_tails(draw):
    values = getattr(np.random.default_rng(5), draw)(size=100_000)
    bins = bin_rows(Frame({"x": values}, len(values)), ["x"])
    assert bins.centres.size <= BINS
    assert np.bincount(bins.index).max() < 6 * len(values) / BINS
    assert np.abs(bins.centres["x"][bins.index] - values).max() < 3 * np.ptp(values) / BINS
