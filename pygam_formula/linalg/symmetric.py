"""Symmetric matrices such as X′WX, which are dense but for the rows and columns of large random effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csr_array

from pygam_formula.arrays import Floats
from pygam_formula.linalg.ordering import Blocks, Ordering, elimination_order
from pygam_formula.linalg.split import SplitMatrix


@dataclass(frozen=True, eq=False)
class SparseBlock:
    """The rows and columns of the large random effects, whose shapes are ``terms``."""

    matrix: csr_array
    terms: tuple[Blocks, ...]

    @cached_property
    def ordering(self) -> Ordering:
        return elimination_order(self.matrix, self.terms)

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

    def __add__(self, other: SymmetricMatrix) -> SymmetricMatrix:
        if self.sparse is None or other.sparse is None:
            return SymmetricMatrix(self.dense + other.dense)
        sparse = replace(self.sparse, matrix=self.sparse.matrix + other.sparse.matrix)
        return SymmetricMatrix(self.dense + other.dense, self._border + other._border, sparse)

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

    def transformed(self, transforms: list[tuple[slice, Floats]]) -> SymmetricMatrix:
        """T′ M T, where T is the identity but for the given square blocks, which lie among the dense columns."""
        if not transforms:
            return self
        dense, border = self.dense.copy(), None if self.border is None else self.border.copy()
        for columns, transform in transforms:
            dense[:, columns] = dense[:, columns] @ transform
            dense[columns] = transform.T @ dense[columns]
            if border is not None:
                border[:, columns] = border[:, columns] @ transform
        return SymmetricMatrix(dense, border, self.sparse)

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
