"""A tall matrix with some dense columns and some sparse ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats

# BLAS is so much quicker than a sparse product that it wins once this share of the entries is filled.
_DENSE_SHARE = 0.08


@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """The columns ``dense``, and then the columns ``sparse`` if there are any."""

    dense: Floats
    sparse: csr_array | None = None

    @classmethod
    def of(cls, dense: Floats, sparse: csr_array) -> SplitMatrix:
        """The two side by side, with the second made dense too unless it is sparse enough to gain by it."""
        if sparse.nnz < _DENSE_SHARE * sparse.shape[0] * sparse.shape[1]:
            return cls(dense, sparse)
        return cls(np.hstack([dense, sparse.toarray()]) if sparse.shape[1] else dense)

    def premultiplied(self, matrix: csr_array) -> SplitMatrix:
        return SplitMatrix(matrix @ self.dense, None if self.sparse is None else matrix @ self.sparse)

    def __matmul__(self, other: Floats) -> Floats:
        split = self.dense.shape[1]
        product = self.dense @ other[:split]
        return product if self.sparse is None else product + self.sparse @ other[split:]

    def transpose_times(self, other: Floats) -> Floats:
        top = self.dense.T @ other
        return top if self.sparse is None else np.concatenate([top, self.sparse.T @ other])

    def gram(self) -> Floats:
        """X′X, dense."""
        if self.sparse is None:
            return self.dense.T @ self.dense
        split = self.dense.shape[1]
        strip = self.transpose_times(self.dense)
        product = np.empty((len(strip), len(strip)))
        product[:, :split], product[:split] = strip, strip.T
        product[split:, split:] = (self.sparse.T.tocsr() @ self.sparse).toarray()
        return product

    def trace_with(self, middle: Floats, other: SplitMatrix) -> float:
        """tr(X M Z′), for a symmetric M and a matrix Z that is split as this one is."""
        split = self.dense.shape[1]
        total = np.vdot(self @ middle[:, :split], other.dense)
        if self.sparse is not None and other.sparse is not None:
            total += np.vdot(other.sparse @ middle[split:, :split], self.dense)
            total += np.einsum("ij,ij->", (self.sparse.T.tocsr() @ other.sparse).toarray(), middle[split:, split:])
        return float(total)
