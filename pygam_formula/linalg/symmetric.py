"""Symmetric matrices such as X′WX, which are dense but for the rows and columns of large random effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_array, block_diag, csc_array, csr_array, eye_array, kron

from pygam_formula.arrays import Floats, Ints, repeated_times, runs_of
from pygam_formula.linalg.ordering import Blocks, Ordering, elimination_order
from pygam_formula.memory import MATRICES_IN_A_FIT, require_memory
from pygam_formula.routes import capped, takes

# The elimination holds some of its own, beside those of any fit.
_MATRICES_FOR_CROSSED = MATRICES_IN_A_FIT + 3
# BLAS is so much quicker than a sparse product that it wins once this share of the entries is filled.
_DENSE_SHARE = 0.12
_MOST_PAIRS = 2**24
# How many entries of a matrix product BLAS finds in the time that it takes to find one of them by itself.
_ENTRIES_BY_BLAS = 40
_CACHED_NUMBERS = 2**16


@dataclass(frozen=True, eq=False)
class SparseBlock:
    """The rows and columns of the large random effects, whose shapes are ``terms``."""

    matrix: csr_array
    terms: tuple[Blocks, ...]
    known_ordering: Ordering | None = None

    @cached_property
    def ordering(self) -> Ordering:
        ordering = self.known_ordering or elimination_order(self.matrix, self.terms)
        cure = "Of crossed factors only the largest stays sparse. Merge levels of the others, or drop one."
        size = len(ordering.kept)
        require_memory("The crossed random effects' block of X′WX", size, size, cure, _MATRICES_FOR_CROSSED)
        return ordering

    @cached_property
    def partition(self) -> tuple[csr_array, csr_array, Floats]:
        """The blocks eliminated × eliminated, eliminated × kept, and kept × kept."""
        eliminated, kept = self.ordering.eliminated, self.ordering.kept
        rows = self.matrix[eliminated]
        return rows[:, eliminated], rows[:, kept], self.matrix[kept][:, kept].toarray()


@dataclass(frozen=True, eq=False)
class SymmetricMatrix:
    """The matrix [[dense, border′], [border, sparse]]. In most models it is all ``dense``."""

    dense: Floats
    border: Floats | None = None
    sparse: SparseBlock | None = None

    __array_ufunc__ = None  # so that a NumPy number leaves its product with this to ``__rmul__``

    def __add__(self, other: SymmetricMatrix) -> SymmetricMatrix:
        if self.sparse is None or other.sparse is None:
            return SymmetricMatrix(self.dense + other.dense)
        sparse = SparseBlock(self.sparse.matrix + other.sparse.matrix, self.sparse.terms)
        return SymmetricMatrix(self.dense + other.dense, self._border + other._border, sparse)

    def __rmul__(self, factor: float) -> SymmetricMatrix:
        if self.sparse is None:
            return SymmetricMatrix(factor * self.dense)
        sparse = SparseBlock(factor * self.sparse.matrix, self.sparse.terms)
        return SymmetricMatrix(factor * self.dense, factor * self._border, sparse)

    def __matmul__(self, other: Floats) -> Floats:
        if self.sparse is None:
            return self.dense @ other
        top, rest = other[: len(self.dense)], other[len(self.dense) :]
        return np.concatenate(
            [self.dense @ top + self._border.T @ rest, self._border @ top + self.sparse.matrix @ rest]
        )

    def diagonal(self) -> Floats:
        if self.sparse is None:
            return self.dense.diagonal()
        return np.concatenate([self.dense.diagonal(), self.sparse.matrix.diagonal()])

    @cached_property
    def coupling(self) -> SplitMatrix:
        """The rows that are eliminated, in the dense columns and then the sparse ones that are kept."""
        assert self.sparse is not None
        return SplitMatrix.of(self._border[self.sparse.ordering.eliminated], self.sparse.partition[1])

    def with_ridge(self, ridge: Floats) -> SymmetricMatrix:
        """With ``ridge`` added to the diagonal. It must be zero on the sparse columns."""
        dense = self.dense.copy()
        dense.flat[:: len(dense) + 1] += ridge[: len(dense)]
        return SymmetricMatrix(dense, self.border, self.sparse)

    def transformed(self, transforms: Sequence[tuple[slice, Floats]]) -> SymmetricMatrix:
        """T′ M T, where T is the identity but for some columns, along which it repeats a square block."""
        if not transforms:
            return self
        split, sparse = len(self.dense), self.sparse
        strip = self.dense.copy() if self.border is None else np.vstack([self.dense, self.border])
        for columns, block in transforms:
            strip[columns] = repeated_times(block.T, strip[columns])
            if columns.start < split:
                strip[:, columns] = repeated_times(block.T, strip[:, columns].T).T
        if sparse is None:
            return SymmetricMatrix(strip)
        if any(columns.start >= split for columns, _ in transforms):
            transform = sparse_transform(transforms, split, len(strip))
            sparse = SparseBlock(transform.T.tocsr() @ sparse.matrix @ transform, sparse.terms, sparse.ordering)
        return SymmetricMatrix(strip[:split], strip[split:], sparse)

    def is_finite(self) -> bool:
        is_finite = np.isfinite(self.dense).all()
        return bool(is_finite and (self.sparse is None or np.isfinite(self.sparse.matrix.data).all()))

    def toarray(self) -> Floats:
        if self.sparse is None:
            return self.dense
        return np.block([[self.dense, self._border.T], [self._border, self.sparse.matrix.toarray()]])

    def assembled(self) -> Floats | csr_array:
        """As one array, which is sparse if any of the matrix is."""
        if self.sparse is None:
            return self.dense
        border = csr_array(self._border)
        return block_array([[csr_array(self.dense), border.T], [border, self.sparse.matrix]], format="csr")

    @property
    def _border(self) -> Floats:
        assert self.border is not None
        return self.border


def sparse_transform(transforms: Sequence[tuple[slice, Floats]], start: int, stop: int) -> csr_array:
    """The rows and columns from ``start`` to ``stop`` of the T in ``SymmetricMatrix.transformed``."""
    blocks = []
    for columns, block in sorted(transforms, key=lambda transform: transform[0].start):
        if columns.start >= start:
            blocks += [
                eye_array(columns.start - start),
                kron(eye_array((columns.stop - columns.start) // len(block)), block),
            ]
            start = columns.stop
    return csr_array(block_diag([*blocks, eye_array(stop - start)]))


@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """A tall matrix: the columns ``dense``, and then the columns ``sparse`` if there are any."""

    dense: Floats
    sparse: csr_array | None = None

    @classmethod
    def of(cls, dense: Floats, sparse: csr_array) -> SplitMatrix:
        """The two side by side, with the second made dense too unless it is sparse enough to gain by it."""
        if sparse.shape[1] and takes("kernels", sparse.nnz < _DENSE_SHARE * sparse.shape[0] * sparse.shape[1]):
            return cls(dense, sparse)
        return cls(np.hstack([dense, sparse.toarray()]) if sparse.shape[1] else dense)

    def __matmul__(self, other: Floats) -> Floats:
        split = self.dense.shape[1]
        product = self.dense @ other[:split]
        return product if self.sparse is None else product + self.sparse @ other[split:]

    def transpose_times(self, other: Floats) -> Floats:
        top = self.dense.T @ other
        return top if self.sparse is None else np.concatenate([top, self._transposed @ other])

    def gram(self, left: csr_array) -> Floats:
        """(L X)′ L X, dense, for a sparse L."""
        dense = left @ self.dense
        if self.sparse is None:
            return dense.T @ dense
        split = self.dense.shape[1]
        strip = self.transpose_times(left.T @ dense)
        if np.diff(left.indptr).max() == 1 and self._pairs is not None:
            weights = np.bincount(left.indices, np.square(left.data), len(self.dense))
            product = (self._pairs @ weights).reshape(len(strip), -1)
        else:
            sparse = left @ self.sparse
            product = np.empty((len(strip), len(strip)))
            product[split:, split:] = (sparse.T.tocsr() @ sparse).toarray()
        product[:, :split], product[:split] = strip, strip.T
        return product

    @cached_property
    def _transposed(self) -> csc_array:
        assert self.sparse is not None
        return self.sparse.T

    @cached_property
    def _pairs(self) -> csc_array | None:
        """Each row's outer product in the sparse columns, flattened, so that a weighted Gram matrix is one product."""
        assert self.sparse is not None
        sparse, split = self.sparse, self.dense.shape[1]
        counts, size = np.diff(sparse.indptr).astype(np.intp), split + sparse.shape[1]
        if counts @ counts > _MOST_PAIRS:
            return None
        partners, repeats = sparse[np.repeat(np.arange(len(counts)), counts)], np.repeat(counts, counts)
        partners.data *= np.repeat(sparse.data, repeats)
        positions = np.repeat((sparse.indices + split) * size + split, repeats) + partners.indices
        starts = np.append(0, np.cumsum(counts**2)).astype(positions.dtype)
        return csc_array((partners.data, positions, starts), shape=(size**2, len(counts)))


@dataclass(frozen=True, eq=False)
class SelectedEntries:
    """Those entries of a symmetric matrix V that diag(X V X′) needs, split as a ``SymmetricMatrix`` is.

    Attributes:
        strip: All the rows of the dense columns.
        left: Among the large random effects the matrix is ``left @ right.T + sparse``. These have a row for every
            coefficient, and are None if there are no such effects.
    """

    strip: Floats
    left: Floats | None = None
    right: Floats | None = None
    sparse: csr_array | None = None

    def among_sparse(self, rows: Ints, columns: Ints) -> Floats:
        """The entries at these positions, which are two flat arrays of the same length."""
        assert self.left is not None
        assert self.right is not None
        down, across = (slice(each.min(), each.max() + 1) for each in (rows, columns))
        if (down.stop - down.start) * (across.stop - across.start) < capped("kernels", _ENTRIES_BY_BLAS, 0) * len(rows):
            entries = (self.left[down] @ self.right[across].T)[rows - down.start, columns - across.start]
        else:
            entries = np.empty(len(rows))
            for run in runs_of(len(rows), _CACHED_NUMBERS // (self.left.shape[1] + 1) + 1):
                entries[run] = np.einsum("ij,ij->i", self.left[rows[run]], self.right[columns[run]])
        return entries if self.sparse is None else entries + self.sparse[rows, columns]
