"""Operations on a matrix that may be a dense array or a sparse one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pygam_formula.arrays import Floats, Ints
from pygam_formula.routes import takes

DenseOrSparse: TypeAlias = Floats | sparse.csr_array

# With more than this share of its entries filled in, a matrix is quicker to work with as a dense one.
_DENSE_SHARE = 0.2


def as_dense(matrix: DenseOrSparse) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def dense_if_full(matrix: sparse.csr_array) -> DenseOrSparse:
    is_sparse = matrix.nnz <= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]
    return matrix if takes("kernels", is_sparse) else matrix.toarray()


def submatrix(matrix: DenseOrSparse, chosen: slice | Ints) -> DenseOrSparse:
    """The chosen rows and the same columns."""
    return matrix[chosen][:, chosen]


def block_diagonal(blocks: Floats) -> sparse.csr_array:
    """The sparse matrix with these blocks, given as (groups, height, width), along its diagonal."""
    groups, height, width = blocks.shape
    columns = np.arange(groups * width).reshape(groups, 1, width).repeat(height, axis=1)
    starts = np.arange(groups * height + 1) * width
    return sparse.csr_array((blocks.ravel(), columns.ravel(), starts), shape=(groups * height, groups * width))


def diagonal_blocks(matrix: sparse.csr_array, width: int) -> Floats:
    """The inverse of ``block_diagonal``, for square blocks."""
    rows = np.zeros((matrix.shape[0], width))
    rows[np.repeat(np.arange(len(rows)), np.diff(matrix.indptr)), matrix.indices % width] = matrix.data
    return rows.reshape(-1, width, width)


def scattered_blocks(blocks: Floats, places: Ints, size: int) -> sparse.csr_array:
    """The square matrix that has ``blocks[g]`` in the rows and columns ``places[g]``, and zeros elsewhere."""
    rows, columns = (np.broadcast_to(each, blocks.shape).ravel() for each in (places[:, :, None], places[:, None, :]))
    return sparse.csr_array((blocks.ravel(), (rows, columns)), shape=(size, size))


def blockwise(function: Callable[[Floats], Floats], matrix: sparse.csr_array) -> sparse.csr_array:
    """A function, such as the inverse, of a symmetric matrix that is block diagonal in some order of its rows.

    Args:
        function: Takes and returns a stack of blocks of one size.
    """
    size = matrix.shape[0]
    _, labels = connected_components(matrix, directed=False)
    widths, order = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
    result = sparse.csr_array((size, size))
    for width in np.unique(widths):
        places = order[widths[order] == width]
        blocks = diagonal_blocks(sparse.csr_array(submatrix(matrix, places)), width)
        result += scattered_blocks(function(blocks), places.reshape(-1, width), size)
    return result
