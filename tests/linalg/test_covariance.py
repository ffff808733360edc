"""Each operation on the two roots against the same on the dense matrix, whatever the sparse root's pattern."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pygam_formula.linalg.covariance import Covariance
from pygam_formula.linalg.matrices import blockwise


def rows_of(matrix):
    return SimpleNamespace(times=matrix.__matmul__, times_sparse=sparse.csr_array(matrix).__matmul__)


@pytest.mark.parametrize("density", [0, 0.05, 0.4])
def test_two_roots_act_as_their_dense_sum(density):
    rng = np.random.default_rng(1)
    root, scattered = rng.normal(size=(30, 4)), rng.normal(size=(30, 12)) * (rng.random((30, 12)) < density)
    covariance = Covariance(root, sparse.csr_array(scattered) if density else None)
    dense, (x, z), chosen = root @ root.T + scattered @ scattered.T, rng.normal(size=(2, 9, 30)), np.arange(3, 30, 2)
    assert_allclose(covariance.dense(), dense)
    assert_allclose(covariance.diagonal(), dense.diagonal())
    assert_allclose(covariance @ x.T, dense @ x.T)
    assert_allclose(covariance[chosen].dense(), dense[np.ix_(chosen, chosen)])
    assert_allclose(covariance.row_covariances([rows_of(x), rows_of(z)])[0, 1], np.diag(x @ dense @ z.T))
    for shift in (z, z[:1]):
        shifted = covariance.row_covariances([rows_of(x)], shift[None])[0, 0]
        assert_allclose(shifted, np.diag((x + shift) @ dense @ (x + shift).T))
    loadings = covariance.loadings(chosen)
    assert_allclose(loadings @ loadings[chosen].T, dense[:, chosen], atol=1e-12)
    assert loadings.shape[1] == np.linalg.matrix_rank(dense[np.ix_(chosen, chosen)])
    errors = np.sqrt(dense.diagonal())
    assert np.abs((np.cov(covariance.draw(rng, 20_000)) - dense) / errors / errors[:, None]).max() < 0.05


def test_a_wide_root_gives_the_variances_of_sparse_rows():
    rng = np.random.default_rng(3)
    covariance = Covariance(rng.normal(size=(300, 250)), sparse.eye_array(300, 50, format="csr"))
    x = rng.normal(size=(40, 300)) * (rng.random((40, 300)) < 0.02)
    assert_allclose(covariance.variances(rows_of(x)), np.diag(x @ covariance.dense() @ x.T))


def test_a_shuffled_block_diagonal_matrix_is_inverted_block_by_block():
    rng = np.random.default_rng(2)
    labels, root = rng.integers(0, 9, 25), rng.normal(size=(25, 40))
    matrix = root @ root.T * (labels == labels[:, None])
    assert_allclose(blockwise(np.linalg.inv, sparse.csr_array(matrix)).toarray(), np.linalg.inv(matrix), atol=1e-12)
