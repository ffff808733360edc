"""The posterior covariance of the coefficients, in a form that stays small with thousands of random effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.memory import require_memory
from pygam_formula.routes import takes

#: The most coefficients that a sandwich covariance takes, since it is dense.
MOST_IN_SANDWICH = 5000
_WIDE_ROOT, _FEW_NON_ZEROS = 200, 20


class ImplicitMatrix(Protocol):
    """A matrix X with a column for each coefficient, which need never be formed."""

    def times(self, coef: Floats) -> Floats: ...

    def times_sparse(self, coef: sparse.csr_array) -> sparse.csr_array: ...


@dataclass(frozen=True, eq=False)
class Covariance:
    """V = root root′ + sparse_root sparse_root′, in the model's order of coefficients.

    Variances are taken from the roots, as sums of squares, which cannot cancel.

    Attributes:
        root: (p, r), dense.
        sparse_root: (p, s), with any pattern: block diagonal for one large random effect. Most models have none.
    """

    root: Floats
    sparse_root: sparse.csr_array | None = None

    def __post_init__(self) -> None:
        # A sparse matrix times a root that is stored by columns would copy all of it, for every block of rows.
        object.__setattr__(self, "root", np.ascontiguousarray(self.root))

    @property
    def width(self) -> int:
        """How many dense numbers each row of X takes in ``variances``."""
        return self.root.shape[1]

    @property
    def is_sparse(self) -> Bools:
        """Which coefficients have a part in ``sparse_root``."""
        if self.sparse_root is None:
            return np.zeros(len(self.root), bool)
        return np.diff(self.sparse_root.indptr) > 0

    def __getitem__(self, chosen: slice | Ints | Bools) -> Covariance:
        """The covariance of some of the coefficients."""
        if self.sparse_root is None or not self.is_sparse[chosen].any():
            return Covariance(self.root[chosen])
        rows = self.sparse_root[chosen]
        return Covariance(self.root[chosen], rows[:, np.unique(rows.indices)])

    def __matmul__(self, other: Floats) -> Floats:
        product = self.root @ (self.root.T @ other)
        return product if self.sparse_root is None else product + self.sparse_root @ (self.sparse_root.T @ other)

    def plus(self, root: Floats, sparse_root: sparse.csr_array | None = None) -> Covariance:
        """V plus the covariance that has these roots."""
        both = [each for each in (self.sparse_root, sparse_root) if each is not None]
        return Covariance(np.hstack([self.root, root]), sparse.hstack(both, format="csr") if both else None)

    def diagonal(self) -> Floats:
        variances = _row_products(self.root, self.root)
        return variances if self.sparse_root is None else variances + self.sparse_root.power(2).sum(axis=1)

    def dense(self) -> Floats:
        cure = "summary, predict(se=True), contrasts and sample give errors without forming it."
        require_memory("The covariance matrix", len(self.root), len(self.root), cure)
        matrix = self.root @ self.root.T
        if self.sparse_root is not None:
            entries = (self.sparse_root @ self.sparse_root.T).tocoo()
            matrix[entries.row, entries.col] += entries.data
        return matrix

    def dense_root(self) -> Floats:
        """One dense R with R R′ = V."""
        return self.root if self.sparse_root is None else np.hstack([self.root, self.sparse_root.toarray()])

    def split(self) -> tuple[Floats, sparse.csr_array]:
        """R and T such that V = R R′ + T, where T is sparse."""
        if self.sparse_root is None:
            return self.root, sparse.csr_array((len(self.root),) * 2)
        return self.root, sparse.csr_array(self.sparse_root @ self.sparse_root.T)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Normal deviates with this covariance, as (p, count)."""
        draws = self.root @ rng.standard_normal((self.width, count))
        if self.sparse_root is not None:
            draws += self.sparse_root @ rng.standard_normal((self.sparse_root.shape[1], count))
        return draws

    def variances(self, rows: ImplicitMatrix) -> Floats:
        """diag(X V X′)."""
        return self.row_covariances([rows])[0, 0]

    def row_covariances(self, matrices: Sequence[ImplicitMatrix], shifts: Floats | None = None) -> Floats:
        """diag(Xₐ V X_b′) for each pair of K matrices with the same n rows, as (K, K, n).

        Dense ``shifts``, (K, n, p) or (K, 1, p), are added to the matrices.
        """
        products = [self._times_root(each) for each in matrices]
        if shifts is not None:
            products = [each + shift @ self.root for each, shift in zip(products, shifts, strict=True)]
        covariances = np.array([[_row_products(left, right) for right in products] for left in products])
        if self.sparse_root is None:
            return covariances
        own = [each.times_sparse(self.sparse_root) for each in matrices]
        covariances += np.array([[left.multiply(right).sum(axis=1) for right in own] for left in own])
        if shifts is not None:
            common = np.array([shift @ self.sparse_root for shift in shifts])
            cross = np.array([[left.multiply(right).sum(axis=1) for right in common] for left in own])
            covariances += cross + cross.swapaxes(0, 1) + np.einsum("ans,bns->abn", common, common)
            np.maximum(variances := np.einsum("kkn->kn", covariances), 0, out=variances)
        return covariances

    def loadings(self, chosen: Ints) -> Floats:
        """The covariances, (p, k), of all the coefficients with k standardised and uncorrelated combinations of some.

        The combinations are as many as the rank of the chosen coefficients' covariance. So the chosen rows of the
        result are a root of that covariance, and the other rows say how the other coefficients move with them.
        """
        rows, touched = self.root[chosen], None
        if self.sparse_root is not None:
            touched = self.sparse_root[:, np.unique(self.sparse_root[chosen].indices)]
            rows = np.hstack([rows, touched[chosen].toarray()])
        basis = row_space(rows)
        loadings = self.root @ basis[: self.width]
        return loadings if touched is None else loadings + touched @ basis[self.width :]

    def _times_root(self, rows: ImplicitMatrix) -> Floats:
        """X root. Crossed effects have a wide root and few non-zeros in a row, which one sparse product suits."""
        if self.sparse_root is not None and takes("kernels", self.width > _WIDE_ROOT):
            matrix = rows.times_sparse(sparse.eye_array(len(self.root), format="csr"))
            if matrix.nnz <= _FEW_NON_ZEROS * matrix.shape[0]:
                return matrix @ self.root
        return rows.times(self.root)


def sandwich(root: Floats, middle: Floats) -> Covariance:
    """R M R′, without any negative eigenvalues of M.

    With R a root of the Bayesian covariance, M is in coordinates in which that is the identity, where nothing cancels.
    """
    values, vectors = np.linalg.eigh(middle)
    return Covariance(root @ (vectors * np.sqrt(np.maximum(values, 0))))


def _row_products(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def row_space(rows: Floats) -> Floats:
    """Orthonormal columns that span the rows, but for directions as small as the rounding error of the QR."""
    lengths = np.linalg.norm(rows, axis=1)
    unit = rows[lengths > 0] / lengths[lengths > 0, None]
    if not unit.size:
        return unit.T
    basis, triangle, _ = linalg.qr(unit.T, mode="economic", pivoting=True, check_finite=False)
    return basis[:, np.abs(triangle.diagonal()) > max(unit.shape) * np.finfo(float).eps]
