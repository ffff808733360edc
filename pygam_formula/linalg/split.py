"""A tall matrix with some dense columns and some sparse ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from pygam_formula.arrays import Floats
from pygam_formula.routes import takes

# BLAS is so much quicker than a sparse product that it wins once this share of the entries is filled.
_DENSE_SHARE = 0.12
_MOST_PAIRS = 2**24


@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """The columns ``dense``, and then the columns ``sparse`` if there are any."""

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
