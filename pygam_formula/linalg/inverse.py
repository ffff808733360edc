"""V = (H + S)⁻¹, the inverse of the penalised information matrix, whatever the structure of H and S."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from pygam_formula.arrays import Bools, Floats, repeated_times
from pygam_formula.linalg.cholesky import Cholesky, Indefinite, InverseRoot
from pygam_formula.linalg.elimination import Elimination, eliminate
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.linalg.symmetric import SelectedEntries, SymmetricMatrix, sparse_transform
from pygam_formula.memory import require_memory

_DAMPINGS = 10.0 ** np.array([-12, -9, -6, -4, -3, -2, -1, 0, 1, 2, 4, 8])


@dataclass(frozen=True, eq=False)
class Inverse:
    """V, held as a factorisation in the penalty's whitened coordinates. Nothing is inverted until it is needed.

    Attributes:
        factor: That of the dense Schur complement; with no ``elimination``, of the whole.
        n_dense: How many leading columns of H are dense.
    """

    factor: Cholesky | InverseRoot
    elimination: Elimination | None
    penalty: TotalPenalty
    n_dense: int

    @property
    def log_det(self) -> float:
        """log|H + S| − log|S|₊."""
        return self.factor.log_det + (self.elimination.log_det if self.elimination else 0) - self.penalty.log_det

    def __matmul__(self, other: Floats) -> Floats:
        if self.penalty.whiteners:
            other = other.copy()
            for columns, whitener in self.penalty.whiteners:
                other[columns] = repeated_times(whitener.T, other[columns])
        if self.elimination is None:
            return self._unwhitened(self.factor.solve(other))
        reduced, own = self.elimination.forward(other)
        return self._unwhitened(self.elimination.backward(self.factor.solve(reduced), own))

    @cached_property
    def root(self) -> Floats:
        """The dense U in V = U U′ + F F′."""
        return self._unwhitened(self.whitened_root.copy()) if self.penalty.whiteners else self.whitened_root

    @cached_property
    def whitened_root(self) -> Floats:
        if self.elimination is None:
            return self.factor.root
        cure = "Use fewer coefficients beside the largest random effect."
        require_memory("The covariance's root", len(self.penalty.diagonal), len(self.elimination.kept), cure, copies=3)
        return self.elimination.backward(self.factor.root)

    @cached_property
    def sparse_root(self) -> csr_array | None:
        """The sparse F in V = U U′ + F F′. Its rows are zero but for the eliminated random effects."""
        if self.elimination is None:
            return None
        root = self.elimination.placed_root()
        whiteners = [(each.columns, each.whitener) for each in self.penalty.correlated]
        return sparse_transform(whiteners, 0, root.shape[0]) @ root if whiteners else root

    def dense_diagonal(self) -> Floats:
        """The diagonal of V among the dense columns."""
        root = self._unwhitened(self.factor.root[: self.n_dense].copy())
        return np.einsum("ij,ij->i", root, root)

    def selected(self) -> SelectedEntries:
        if self.elimination is None and not self.penalty.whiteners and self.n_dense == len(self.factor.inverse):
            return SelectedEntries(self.factor.inverse)
        sparse = None if self.sparse_root is None else self.sparse_root @ self.sparse_root.T
        return SelectedEntries(self.root @ self.root[: self.n_dense].T, self.root, self.root, sparse)

    def sandwich(self, middle: SymmetricMatrix | TotalPenalty) -> SelectedEntries:
        """V M V."""
        root, product, sparse = self.root, middle @ self.root, None
        left, right = root @ (root.T @ product), root
        if (sparse_root := self.sparse_root) is not None:
            mixed = sparse_root @ (sparse_root.T @ product)
            left, right = np.hstack([left + mixed, root]), np.hstack([root, mixed])
            delta = (sparse_root @ sparse_root.T)[self.n_dense :]
            sparse = csr_array(delta.T @ _sparse_block(middle, self.n_dense) @ delta)
        return SelectedEntries(left @ right[: self.n_dense].T, left, right, sparse)

    def with_directions_fixed(self, directions: Floats) -> Inverse:
        """V given that ``directions`` @ z = 0, where the coefficients vary as U z."""
        basis = np.linalg.qr(directions.T)[0]
        root = self.factor.root - self.factor.root @ basis @ basis.T
        return replace(self, factor=InverseRoot(root, self.factor.log_det))

    def _unwhitened(self, rows: Floats) -> Floats:
        for columns, whitener in self.penalty.whiteners:
            if columns.start < len(rows):
                rows[columns] = repeated_times(whitener, rows[columns])
        return rows


def _sparse_block(matrix: SymmetricMatrix | TotalPenalty, n_dense: int) -> csr_array:
    if isinstance(matrix, TotalPenalty):
        return diags_array(matrix.diagonal[n_dense:], format="csr")
    assert matrix.sparse is not None
    return matrix.sparse.matrix


def invert(hessian: SymmetricMatrix, penalty: TotalPenalty, free: Bools, damping: float = 0.0) -> Inverse:
    """Factorise H + S. Coefficients that are not ``free`` are held at zero; those of large random effects all are.

    ``damping`` adds that share of the size of H's diagonal to it.
    """
    whitened, diagonal = hessian.transformed(penalty.whiteners), penalty.diagonal
    if damping:
        sizes = np.abs(whitened.diagonal())
        diagonal = diagonal + damping * (sizes + 1e-14 * sizes.max() + 1e-280)
    elimination, schur = eliminate(whitened, diagonal)
    return Inverse(Cholesky.of(schur, np.flatnonzero(~free)), elimination, penalty, len(hessian.dense))


def damped_inverse(hessian: SymmetricMatrix, penalty: TotalPenalty, free: Bools) -> tuple[Inverse, bool]:
    """(H + S)⁻¹ and True; or, where that is indefinite, the inverse with enough added to the diagonal, and False."""
    for damping in (0.0, *_DAMPINGS):
        try:
            return invert(hessian, penalty, free, damping), not damping
        except Indefinite:
            continue
    raise Indefinite
