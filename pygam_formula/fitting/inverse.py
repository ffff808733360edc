"""V = (H + S)⁻¹, held as a root so that huge smoothing parameters lose no accuracy, and the traces made from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.penalty import TotalPenalty
from pygam_formula.linalg.arrow import Arrow, times_blocks


class Indefinite(ArithmeticError):
    """The penalised Hessian is not positive definite."""


@dataclass(frozen=True, eq=False)
class Inverse:
    """V = root root′, plus block-diagonal ``corner`` on the last coefficients.

    ``log_det`` is log|H + S| − log|S|₊.
    """

    root: Floats
    corner: Floats
    log_det: float

    @property
    def head_size(self) -> int:
        return len(self.root) - self.corner.shape[0] * self.corner.shape[1]

    def __matmul__(self, other: Floats) -> Floats:
        product = self.root @ (self.root.T @ other)
        if self.corner.size:
            product[self.head_size :] += times_blocks(self.corner, other[self.head_size :])
        return product

    def arrow(self) -> Arrow:
        return Arrow.of_product(self.root, self.root, self.corner)


def invert(hessian: Arrow, penalty: TotalPenalty, free: Bools) -> Inverse:
    """Invert H + S on the corner and the head's ``free`` columns. The other coefficients are held at zero."""
    split = len(hessian.head)
    head, corner, log_det = hessian.head.copy(), hessian.corner, -penalty.log_det_diagonal
    if corner.size:
        corner, corner_log_det = _invert_blocks(corner, penalty.diagonal[split:])
        elimination = times_blocks(corner, hessian.flat_border)
        head -= hessian.flat_border.T @ elimination
        log_det += corner_log_det
    for columns, whitener in penalty.whiteners:
        head[:, columns] = head[:, columns] @ whitener
        head[columns] = whitener.T @ head[columns]
    head.flat[:: split + 1] += penalty.diagonal[:split]
    free_root, head_log_det = _inverse_root(head if free.all() else head[free][:, free])
    root = np.zeros((split, len(free_root)))
    root[free] = free_root
    for columns, whitener in penalty.whiteners:
        root[columns] = whitener @ root[columns]
    return Inverse(np.vstack([root, -elimination @ root]) if corner.size else root, corner, log_det + head_log_det)


def _inverse_root(matrix: Floats) -> tuple[Floats, float]:
    if not matrix.size:
        return matrix, 0.0
    triangle, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    log_det = np.nan if failed else 2 * float(np.log(triangle.diagonal()).sum())
    if not np.isfinite(log_det):
        raise Indefinite
    return lapack.dtrtri(triangle, overwrite_c=True)[0], log_det


def _invert_blocks(blocks: Floats, diagonal: Floats) -> tuple[Floats, float]:
    groups, width, _ = blocks.shape
    penalised = blocks + diagonal.reshape(groups, width, 1) * np.eye(width)
    if width == 1 and penalised.min() > 0:
        return 1 / penalised, float(np.log(penalised).sum())
    try:
        triangles = np.linalg.cholesky(penalised, upper=True)
    except np.linalg.LinAlgError:
        raise Indefinite from None
    roots = np.linalg.inv(triangles)
    return roots @ roots.mT, 2 * float(np.log(triangles.diagonal(axis1=1, axis2=2)).sum())


class Traces:
    """Traces of products of V and the penalties Sⱼ (with their λ), from which all degrees of freedom follow.

    With V = U U′ + Δ and Sⱼ = Eⱼ′Eⱼ, they are sums over blocks of E U U′ E′, plus the corner's terms in Δ.
    """

    def __init__(self, inverse: Inverse, penalty: TotalPenalty) -> None:
        self._inverse = inverse
        split, (groups, width) = inverse.head_size, inverse.corner.shape[:2]
        self._rows, self._members = penalty.roots @ inverse.root[:split], penalty.penalties.membership
        self._tail = inverse.root[split:].reshape(groups, width, inverse.root.shape[1])
        self._within = penalty.diagonals[:, split : split + width]
        for j in np.flatnonzero(self._within.any(axis=1)):
            # Any rows with the same cross-product serve, and a triangle has far fewer than there are groups.
            rows = (np.sqrt(self._within[j])[:, None] * self._tail).reshape(groups * width, self._tail.shape[2])
            values, vectors = np.linalg.eigh(rows.T @ rows)
            self._rows = np.vstack([self._rows, (vectors * np.sqrt(np.maximum(values, 0))).T])
            owner = np.arange(len(self._within)) == j
            self._members = np.hstack([self._members, np.outer(owner, np.ones(len(values)))])
        self._products = self._rows @ self._rows.T

    @cached_property
    def single(self) -> Floats:
        """tr(V Sⱼ)."""
        return self._members @ self._products.diagonal() + self._within @ self._inverse.corner.sum(axis=0).diagonal()

    @cached_property
    def double(self) -> Floats:
        """tr(V Sⱼ V Sₖ)."""
        blocks = self._inverse.corner
        return self._by_pair(np.square(self._products), blocks * (blocks + 2 * self._tail @ self._tail.mT))

    @cached_property
    def triple(self) -> Floats:
        """tr(V Sⱼ V Sₖ V S), leaving out the small terms that mix U and Δ: it only steers the search."""
        blocks = self._inverse.corner
        return self._by_pair(self._products * (self._products @ self._products.T), blocks * self._corner_sandwich)

    def sandwich(self) -> Arrow:
        """V S V."""
        root = self._inverse.root
        left = root @ (self._rows.T @ self._rows)
        if not self._inverse.corner.size:
            return Arrow.of(left @ root.T)
        mixed = np.zeros_like(root)
        blocks = self._inverse.corner * self._within.sum(axis=0)
        mixed[self._inverse.head_size :] = times_blocks(blocks, root[self._inverse.head_size :])
        return Arrow.of_product(np.hstack([left + mixed, root]), np.hstack([root, mixed]), self._corner_sandwich)

    def with_each_sandwich(self, matrix: Arrow) -> Floats:
        """tr(V Sⱼ V M) for each penalty."""
        root, blocks, split = self._inverse.root, self._inverse.corner, self._inverse.head_size
        product = matrix @ root
        outer = np.einsum("ij,ij->i", self._rows @ (root.T @ product), self._rows)
        mixed = product[split:].reshape(self._tail.shape) @ self._tail.mT
        within = (blocks @ (matrix.corner @ blocks + 2 * mixed)).sum(axis=0).diagonal()
        return self._members @ outer + self._within @ within

    @property
    def _corner_sandwich(self) -> Floats:
        return (self._inverse.corner * self._within.sum(axis=0)) @ self._inverse.corner

    def _by_pair(self, head: Floats, corner: Floats) -> Floats:
        return self._members @ head @ self._members.T + self._within @ corner.sum(axis=0) @ self._within.T
