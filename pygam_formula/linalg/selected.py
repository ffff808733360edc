"""Those entries of a symmetric matrix V that diag(X V X′) needs, without the whole of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats, Ints, runs_of
from pygam_formula.routes import capped

# How many entries of a matrix product BLAS finds in the time that it takes to find one of them by itself.
_ENTRIES_BY_BLAS = 40
_CACHED_NUMBERS = 2**16


@dataclass(frozen=True, eq=False)
class SelectedEntries:
    """A symmetric matrix, split as a ``SymmetricMatrix`` is.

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
