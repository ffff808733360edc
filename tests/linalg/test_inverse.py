"""Whatever the structure of H and S, the inverse and its traces are those of dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pygam_formula.linalg.cholesky import Indefinite
from pygam_formula.linalg.inverse import damped_inverse, invert
from pygam_formula.linalg.ordering import Blocks
from pygam_formula.linalg.penalty import Overlap, Penalties, TotalPenalty
from pygam_formula.linalg.symmetric import SparseBlock, SymmetricMatrix
from pygam_formula.linalg.traces import Traces

ROWS, DENSE = 900, 12
_RNG = np.random.default_rng(0)
_PUPIL = np.arange(ROWS) // 5
#: Each random effect's groups and width; and how many columns elimination must leave dense.
STRUCTURES = {
    "dense": ([], 0),
    "one": ([(_PUPIL, 1)], 0),
    "slopes": ([(_PUPIL, 1), (_PUPIL, 1)], 0),
    "nested": ([(_PUPIL // 4, 6), (_PUPIL, 1)], 0),
    "crossed": ([(_RNG.integers(110, size=ROWS), 1), (_PUPIL, 1)], 110),
    "curves": ([(_RNG.integers(12, size=ROWS), 3), (_RNG.integers(15, size=ROWS), 4)], 36),
    "chain": ([(_PUPIL, 1)], 75),
}


def problem(name, overlap_rows):
    """H, the penalty, and each λⱼ Sⱼ dense."""
    rng, effects = np.random.default_rng(1), STRUCTURES[name][0]
    shapes = tuple(Blocks(groups.max() + 1, width) for groups, width in effects)
    parts = [
        np.eye(g.max() + 1)[g].repeat(w, axis=1) * np.tile(rng.normal(size=(ROWS, w)), g.max() + 1) for g, w in effects
    ]
    matrix = np.hstack([rng.normal(size=(ROWS, DENSE)), *parts])
    if name == "chain":  # as under AR(1) errors that run on from one group to the next
        matrix = matrix[1:] - 0.6 * matrix[:-1]
    whole = matrix.T @ matrix
    block = SparseBlock(sparse.csr_array(whole[DENSE:, DENSE:]), shapes) if effects else None
    hessian = SymmetricMatrix(whole[:DENSE, :DENSE], whole[DENSE:, :DENSE] if effects else None, block)

    diagonals = np.zeros((4 + 2 * len(shapes), len(whole)))
    diagonals[0, 2:5], diagonals[1, 4:7] = rng.random(3), rng.random(3)
    start = DENSE
    for number, shape in enumerate(shapes):
        own = np.arange(start, start := start + shape.size)
        diagonals[4 + 2 * number, own], diagonals[5 + 2 * number, own[:: shape.width]] = 1, 2
    membership = np.eye(2).repeat(overlap_rows, axis=1)
    overlap = Overlap(slice(7, 11), np.array([2, 3]), rng.normal(size=(2 * overlap_rows, 4)), membership)
    log_sp = rng.normal(1, 2, len(diagonals))
    each = np.array([np.diag(own) for own in diagonals])
    each[2:4, 7:11, 7:11] = overlap.matrices
    return hessian, TotalPenalty(Penalties(diagonals, (overlap,)), log_sp), np.exp(log_sp)[:, None, None] * each


@pytest.fixture(params=[(name, rows) for name in STRUCTURES for rows in (3, 8)], ids=str)
def case(request):
    hessian, penalty, each = problem(*request.param)
    free = np.arange(len(each[0])) != 1
    expected = np.zeros_like(each[0])
    expected[np.ix_(free, free)] = np.linalg.inv((hessian.toarray() + each.sum(axis=0))[np.ix_(free, free)])
    return request.param[0], hessian, each, invert(hessian, penalty, free), expected


def assert_entries(selected, expected):
    np.testing.assert_allclose(selected.strip, expected[:, :DENSE], atol=1e-10)
    if len(expected) > DENSE:
        for count in (10, 5000):
            rows, columns = np.random.default_rng(2).integers(DENSE, len(expected), (2, count))
            np.testing.assert_allclose(selected.among_sparse(rows, columns), expected[rows, columns], atol=1e-10)


def test_the_inverse_is_that_of_the_dense_matrix(case):
    name, hessian, each, inverse, expected = case
    assert len(inverse.factor.inverse) <= DENSE + STRUCTURES[name][1]
    np.testing.assert_allclose(inverse @ np.eye(len(expected)), expected, atol=1e-10)
    root = inverse.root if inverse.sparse_root is None else np.hstack([inverse.root, inverse.sparse_root.toarray()])
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-10)
    np.testing.assert_allclose(inverse.dense_diagonal(), expected.diagonal()[:DENSE], atol=1e-10)
    assert_entries(inverse.selected(), expected)
    assert_entries(inverse.sandwich(inverse.penalty), expected @ each.sum(axis=0) @ expected)
    assert_entries(inverse.sandwich(hessian), expected @ hessian.toarray() @ expected)

    free, penalised = expected.any(axis=0), each.any(axis=(0, 1))
    log_dets = (np.linalg.slogdet(m[own][:, own])[1] for m, own in [(expected, free), (each.sum(axis=0), penalised)])
    assert inverse.log_det == pytest.approx(-sum(log_dets), abs=1e-7)


def test_the_traces_are_those_of_the_dense_matrices(case):
    _, hessian, each, inverse, expected = case
    traces, products = Traces(inverse), expected @ each
    np.testing.assert_allclose(traces.single, np.trace(products, axis1=1, axis2=2), atol=1e-9)
    np.testing.assert_allclose(traces.double, np.tensordot(products, products, ((1, 2), (2, 1))), atol=1e-9)
    sandwich = expected @ hessian.toarray() @ expected
    np.testing.assert_allclose(traces.with_each_sandwich(hessian), np.tensordot(each, sandwich), atol=1e-9)
    if inverse.elimination is None:
        triple = np.tensordot(products, products @ products.sum(axis=0), ((1, 2), (2, 1)))
        np.testing.assert_allclose(traces.triple, triple, atol=1e-9)


@pytest.mark.parametrize("gap", [0, 10, 20, 25, 50])
def test_overlapping_penalties_keep_their_determinant_however_far_apart_their_parameters(gap):
    """With complementary ranks, |λ₁E₁′E₁ + λ₂E₂′E₂| is λ₁³ λ₂⁵ |E|²."""
    roots, membership = np.random.default_rng(4).normal(size=(8, 8)), np.eye(2).repeat([3, 5], axis=1)
    overlap = Overlap(slice(0, 8), np.arange(2), roots, membership)
    penalty = TotalPenalty(Penalties(np.zeros((2, 8)), (overlap,)), np.array([gap, 0.0]))
    expected = 3 * gap + 2 * np.linalg.slogdet(roots)[1]
    assert -2 * np.linalg.slogdet(penalty.whiteners[0][1])[1] == pytest.approx(expected, abs=1e-4 if gap > 30 else 1e-9)
    np.testing.assert_allclose(penalty.log_det_derivatives()[0], [3, 5], atol=1e-12)


def test_a_few_penalised_columns_need_only_their_own_block_of_the_inverse():
    rng = np.random.default_rng(2)
    matrix, diagonals = rng.normal(size=(200, 60)), np.zeros((2, 60))
    diagonals[0, 3:7], diagonals[1, 50:53] = rng.random(4), rng.random(3)
    inverse = invert(
        SymmetricMatrix(matrix.T @ matrix), TotalPenalty(Penalties(diagonals), np.zeros(2)), np.ones(60, bool)
    )
    products, traces = (
        np.linalg.inv(matrix.T @ matrix + np.diag(diagonals.sum(axis=0))) * diagonals[:, None],
        Traces(inverse),
    )
    np.testing.assert_allclose(traces.single, np.trace(products, axis1=1, axis2=2))
    np.testing.assert_allclose(traces.double, np.tensordot(products, products, ((1, 2), (2, 1))))
    np.testing.assert_allclose(traces.triple, np.tensordot(products, products @ products.sum(axis=0), ((1, 2), (2, 1))))


def test_the_traces_that_steer_are_near_the_exact_ones():
    hessian, penalty, _ = problem("crossed", 3)
    diagonal = TotalPenalty(Penalties(penalty.diagonals), np.zeros(len(penalty.diagonals)))
    traces = Traces(invert(hessian, diagonal, np.ones(len(penalty.diagonal), bool)))
    errors = np.abs(traces.approximate_double() - traces.double)
    assert 0 < errors.max() < 0.02 * traces.double.diagonal()[-2:].max()


@pytest.mark.parametrize("name", ["dense", "nested"])
def test_an_indefinite_matrix_is_refused_or_damped(name):
    hessian, penalty, _ = problem(name, 3)
    hessian, free = hessian.with_ridge(np.full(DENSE, -2.0 * ROWS)), np.ones(len(penalty.diagonal), bool)
    with pytest.raises(Indefinite):
        invert(hessian, penalty, free)
    inverse, is_definite = damped_inverse(hessian, penalty, free)
    assert not is_definite
    assert inverse.dense_diagonal().min() > 0
