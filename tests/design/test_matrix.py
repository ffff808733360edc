"""Every product of a design equals that of the dense model matrix."""

import numpy as np
import pytest

from pygam_formula.data.frame import Frame
from pygam_formula.design import indexed, layout
from pygam_formula.design.bins import BINS, bin_rows
from pygam_formula.design.parts import Pair, Part
from pygam_formula.linalg.symmetric import SelectedEntries
from tests.simulated import laid_out, mixed_data

# With so few distinct values, binning changes nothing.
DATA = mixed_data().round({"x": 2, "z": 1, "u": 2, "w": 1}).assign(h=lambda data: (data.index % 7).astype(str))
FORMULAS = [
    "y ~ g * u + s(x) + te(x, z, by=w)",
    "y ~ g * h + h:u + C(id, contr.sum) + s(z, by=ordered(h), k=5)",
    "y ~ s(x, by=w) + s(z, u) + g + ti(x, z, u, k=3, by=g)",
    'y ~ g + s(z, k=5) + s(z, by=g, k=6) + te(z, x, bs="tp", k=c(3, 4)) + te(z, u, w, bs="tp", k=3)',
    'y ~ te(x, z, u, bs=c("cr", "cc", "ps"), k=c(6, 7, 8)) + s(w, bs="cp") + h',
    'y ~ s(x, bs="cr", k=7) + s(u, bs="bs", m=2, by=g) + g + te(w, u, z, d=c(2, 1), k=c(5, 7))',
    'y ~ s(x) + s(id, bs="re") + s(id, z, bs="re") + s(g, bs="re") + s(h, id, bs="re")',
    'y ~ s(x, id, bs="fs", k=4) + s(z, h, bs="fs", k=5) + t2(u, z)',
    'y ~ s(id, bs="re") - 1',
    'y ~ s(x) + s(g, x, bs="sz") - 1',
    ('y ~ h + s(x) + s(id, bs="re")', '~ g + z + s(u, k=5, by=g) + s(id, bs="re")'),
]
# The first knots lie inside the data, so that the straight tails are used too.
KNOTS = {"x": np.linspace(0.2, 0.8, 7)}


@pytest.fixture(params=[(f, way) for f in FORMULAS for way in ("dense", "indexed", "binned")], ids=str)
def case(request, monkeypatch):
    """A design, and its dense model matrix for each linear predictor."""
    formula, way = request.param
    if way != "dense":
        monkeypatch.setattr(layout, "_is_quicker_indexed", lambda copies, *_: bool(copies[0].variables))
        monkeypatch.setattr(layout, "LEAST_SPARSE", 0)
    monkeypatch.setattr(indexed, "_LARGE_TERM", 30)
    family, knots = "gaussian" if isinstance(formula, str) else "gaulss()", KNOTS if '"cr", k=7' in formula else None
    source, laid = laid_out(formula, DATA, family, discrete=way == "binned", knots=knots)
    frame, to_model = source.observed.frame, laid.to_model(np.eye(laid.size))
    matrices = [
        np.hstack([term.matrix(frame) * (term.predictor == number) for term in laid.terms]) @ to_model
        for number in range(source.family.n_predictors)
    ]
    return source.observed.design(laid), np.array(matrices), laid


def assert_products_match(design, matrices, laid):
    rng, (count, rows, size) = np.random.default_rng(1), matrices.shape
    coef, values = rng.normal(size=size), rng.normal(size=(count, rows))
    np.testing.assert_allclose(design.times(coef), matrices @ coef, atol=1e-8)
    np.testing.assert_allclose(design.transpose_times(values), np.tensordot(values, matrices), atol=1e-8)
    for weights in (values, np.abs(values), np.full(values.shape, 2.0)):
        weights = weights[:, None] + weights
        expected = sum((matrices[a].T * weights[a, b]) @ matrices[b] for a, b in np.ndindex(count, count))
        np.testing.assert_allclose(design.gram(weights).toarray(), expected, atol=1e-7)
    root = rng.normal(size=(size, 5))
    selected = SelectedEntries(root @ root[: laid.n_dense].T, root, root)
    expected = np.einsum("aij,bij->abi", matrices @ root, matrices @ root)
    np.testing.assert_allclose(design.quadratic(selected), expected, atol=1e-7)


def test_products_match_the_dense_matrix(case):
    assert_products_match(*case)
    design, matrices, laid = case
    if len(matrices) == 1:
        weights = np.random.default_rng(2).normal(size=matrices.shape[1])
        both = design.symmetric_cross(design, weights[None, None]).toarray()
        np.testing.assert_allclose(both, 2 * (matrices[0].T * weights) @ matrices[0], atol=1e-7)
    working = np.random.default_rng(3).normal(size=laid.size)
    np.testing.assert_allclose(laid.gradient_to_model(working) @ laid.to_model(working), working @ working, rtol=1e-9)


@pytest.mark.parametrize("width", [119, 120, 131, 500])
def test_the_quadratic_forms_of_wide_rows_hold_for_any_matrix(width):
    rng = np.random.default_rng(width)
    rows, matrix = rng.normal(size=(1200, width)), rng.normal(size=(width, width))
    part = Part.dense(rows)
    np.testing.assert_allclose(Pair(part, part).row_products(matrix), (rows @ matrix * rows).sum(axis=1), atol=1e-9)


def test_repeated_rows_are_held_once(monkeypatch):
    monkeypatch.setattr("pygam_formula.design.matrix.FEWEST_ROWS", 0)
    source, laid = laid_out("y ~ g + s(z, k=5, by=g)", DATA)
    design = source.observed.design(laid)
    assert design.index.max() + 1 == len(DATA[["g", "z"]].drop_duplicates())
    matrix = np.hstack([term.matrix(source.observed.frame) for term in laid.terms]) @ laid.to_model(np.eye(laid.size))
    assert_products_match(design, matrix[None], laid)


@pytest.mark.parametrize("draw", ["uniform", "lognormal", "standard_cauchy"])
def test_bins_are_narrow_in_rank_whatever_the_tails(draw):
    values = getattr(np.random.default_rng(5), draw)(size=100_000)
    bins = bin_rows(Frame({"x": values}, len(values)), ["x"])
    assert bins.centres.size <= BINS
    assert np.bincount(bins.index).max() < 6 * len(values) / BINS
    assert np.abs(bins.centres["x"][bins.index] - values).max() < 3 * np.ptp(values) / BINS
