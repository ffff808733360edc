"""Cholesky factors of dense and of block-diagonal matrices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats, Ints
from pygam_formula.linalg.matrices import block_diagonal, diagonal_blocks
from pygam_formula.linalg.ordering import Blocks
from pygam_formula.routes import capped
from pygam_formula.threads import blas_for_order

# From this order, a product that knows its factors to be triangles is the quicker.
_LARGE = 250


class Indefinite(ArithmeticError):
    """A matrix that was to be factorised is not positive definite."""


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor A = R′R of a dense matrix. The unknowns at ``held`` are left out of A, and stay at zero."""

    triangle: Floats
    log_det: float
    held: Ints

    @classmethod
    def of(cls, matrix: Floats, held: Ints) -> Cholesky:
        """Factorise the matrix, which is overwritten."""
        if not matrix.size:
            return cls(matrix, 0.0, held)
        if len(held):
            matrix[held] = matrix[:, held] = 0
            matrix[held, held] = 1
        with blas_for_order(len(matrix)):
            triangle, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        log_det = np.nan if failed else 2 * float(np.log(triangle.diagonal()).sum())
        if not np.isfinite(log_det):
            raise Indefinite
        return cls(triangle, log_det, held)

    def solve(self, right: Floats) -> Floats:
        return self._zero_where_held(lapack.dpotrs(self.triangle, right)[0]) if right.size else right.copy()

    @cached_property
    def root(self) -> Floats:
        """U with A⁻¹ = U U′."""
        with blas_for_order(len(self.triangle)):
            return self._zero_where_held(lapack.dtrtri(self.triangle)[0]) if self.triangle.size else self.triangle

    @cached_property
    def inverse(self) -> Floats:
        if len(self.root) < capped("kernels", _LARGE, 1):
            return self.root @ self.root.T
        root = self.root
        with blas_for_order(len(root)):
            upper = lapack.dlauum(root)[0]
        inverse = upper.T + upper
        inverse.flat[:: len(inverse) + 1] /= 2
        return inverse

    def _zero_where_held(self, rows: Floats) -> Floats:
        if len(self.held):
            rows[self.held] = 0
        return rows


@dataclass(frozen=True, eq=False)
class InverseRoot:
    """A dense inverse given as U U′, which may be singular. It can stand in for a ``Cholesky``."""

    root: Floats
    log_det: float

    def solve(self, right: Floats) -> Floats:
        return self.root @ (self.root.T @ right)

    @cached_property
    def inverse(self) -> Floats:
        return self.root @ self.root.T


def block_inverse_root(matrix: csr_array, diagonal: Floats, shape: Blocks) -> tuple[csr_array, float]:
    """F with F F′ = A⁻¹, and log|A|, where A is a block-diagonal ``matrix`` plus a ``diagonal``."""
    groups, width = shape
    if width == 1:
        pivots = matrix.diagonal() + diagonal
        if not pivots.min() > 0:
            raise Indefinite
        return block_diagonal(1 / np.sqrt(pivots)[:, None, None]), float(np.log(pivots).sum())
    blocks = diagonal_blocks(matrix, width) + diagonal.reshape(groups, width, 1) * np.eye(width)
    try:
        triangles = np.linalg.cholesky(blocks, upper=True)
    except np.linalg.LinAlgError:
        raise Indefinite from None
    return block_diagonal(np.linalg.inv(triangles)), 2 * float(np.log(triangles.diagonal(axis1=1, axis2=2)).sum())
