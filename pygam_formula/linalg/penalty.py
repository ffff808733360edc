"""The total penalty S = Σ λⱼ Sⱼ, and its pseudo-determinant |S|₊."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array, vstack

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.linalg.correlated import CorrelatedEffects, CorrelatedPenalty

# Up to this condition number of the stacked roots, their cross-product keeps enough digits to be factorised.
_WORST_CONDITION = 1e5


@dataclass(frozen=True, eq=False)
class Overlap:
    """Penalties on the same columns that no change of basis makes diagonal together, as in an adaptive smooth.

    Attributes:
        members: Their positions among all the penalties.
        roots: Their square roots, stacked: Sⱼ = Eⱼ′Eⱼ.
        membership: (members, rows of the roots), with a one where the row is that penalty's.
    """

    columns: slice
    members: Ints
    roots: Floats
    membership: Floats

    @property
    def is_tall(self) -> bool:
        """Whether there are so many rows that the square matrices are quicker to work with."""
        return len(self.roots) > 3 * self.roots.shape[1]

    @cached_property
    def matrices(self) -> Floats:
        """Each Sⱼ, stacked."""
        return np.stack([rows.T @ rows for rows in (self.roots[own > 0] for own in self.membership)])

    def each_times(self, coef: Floats) -> Floats:
        return (self.membership * (self.roots @ coef)) @ self.roots

    def each_size(self, coef: Floats) -> Floats:
        return self.membership @ np.square(self.roots @ coef)

    def __matmul__(self, other: Floats) -> Floats:
        return self.roots.T @ (self.roots @ other)

    def log_det_terms(self) -> tuple[Floats, Floats]:
        """tr(Sⱼ) and tr(Sⱼ Sₖ)."""
        traces = self.membership @ np.square(self.roots).sum(axis=1)
        if self.is_tall:
            flat = self.matrices.reshape(len(self.members), -1)
            return traces, flat @ flat.T
        return traces, self.membership @ np.square(self.roots @ self.roots.T) @ self.membership.T

    def with_roots(self, roots: Floats) -> Overlap:
        return Overlap(self.columns, self.members, roots, self.membership)


@dataclass(frozen=True, eq=False)
class Penalties:
    """The m penalties on p coefficients, before their smoothing parameters.

    Attributes:
        diagonals: (m, p). Each penalty's diagonal, which is the whole of it unless it is in one of the ``overlaps``.
            Those of ``correlated`` effects are as with no correlation, and the last rows, for their angles, are zero.
    """

    diagonals: Floats
    overlaps: tuple[Overlap, ...] = ()
    correlated: tuple[CorrelatedEffects, ...] = ()

    def __len__(self) -> int:
        return len(self.diagonals)

    @cached_property
    def penalised(self) -> Bools:
        """Which coefficients are penalised."""
        penalised = np.count_nonzero(self.diagonals, axis=0) > 0
        for overlap in self.overlaps:
            penalised[overlap.columns] = True
        return penalised

    @cached_property
    def is_correlated(self) -> Bools:
        """Which penalties belong to correlated effects."""
        return np.isin(np.arange(len(self)), [member for each in self.correlated for member in each.members])

    @cached_property
    def in_total(self) -> Floats:
        """One for each penalty that is a part of S, and zero for each that only stands for an angle."""
        return np.where(self.is_correlated, self.diagonals.any(axis=1), 1.0)

    @cached_property
    def cross_rows(self) -> tuple[csr_array, Floats] | None:
        """The roots of the penalties that stand for angles, whitened and stacked; and the (m, rows) membership."""
        if not self.correlated:
            return None
        rows, owners = zip(*(each.cross_rows(self.diagonals.shape[1]) for each in self.correlated), strict=True)
        return vstack(rows, format="csr"), (np.concatenate(owners) == np.arange(len(self))[:, None]).astype(float)


class TotalPenalty:
    """The penalties at given smoothing parameters λ.

    Where penalties overlap, their λ can differ so much that their sum would lose the smaller one to rounding. A
    pivoted QR of their stacked roots keeps it, and gives a whitener W: the coordinates in which their sum is I.

    Attributes:
        diagonals: Each λⱼ Sⱼ that is diagonal.
        overlaps: Those that overlap, with their λ; ``whitened`` has them in the whitened coordinates.
        whitened_diagonals: Each penalty that is diagonal in the whitened coordinates.
        diagonal: S in the whitened coordinates.
        log_det: log|S|₊ in the whitened coordinates.
    """

    def __init__(self, penalties: Penalties, log_sp: Floats) -> None:
        sp = np.exp(log_sp)
        self.penalties = penalties
        self.diagonals = self.whitened_diagonals = sp[:, None] * penalties.diagonals
        self.correlated = [CorrelatedPenalty(each, log_sp[each.members]) for each in penalties.correlated]
        self.whiteners = [(each.columns, each.whitener) for each in self.correlated]
        if self.correlated:
            self.diagonals = self.diagonals * ~penalties.is_correlated[:, None]
            self.whitened_diagonals[penalties.is_correlated] = penalties.diagonals[penalties.is_correlated] > 0
        self.diagonal = self.whitened_diagonals.sum(axis=0)
        self._positive = np.where(self.diagonal > 0, self.diagonal, 1)
        self.log_det = float(np.log(self._positive).sum())
        self.overlaps = [
            each.with_roots((np.sqrt(sp[each.members]) @ each.membership)[:, None] * each.roots)
            for each in penalties.overlaps
        ]
        self.whitened: list[Overlap] = []
        for overlap in self.overlaps:
            orthonormal, whitener = _cholesky_qr(overlap.roots) or _graded_qr(overlap.roots)
            self.whitened.append(overlap.with_roots(orthonormal))
            self.whiteners.append((overlap.columns, whitener))
            self.diagonal[overlap.columns] = 1
        self._blocks: list[Overlap | CorrelatedPenalty] = [*self.overlaps, *self.correlated]

    def log_det_derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and Hessian of log|S|₊ in log λ."""
        shares = self.diagonals / self._positive
        gradient, products = shares.sum(axis=1), shares @ shares.T
        blocks: list[Overlap | CorrelatedPenalty] = [*self.whitened, *self.correlated]
        for each in blocks:
            gradient[each.members], products[np.ix_(each.members, each.members)] = each.log_det_terms()
        return gradient, np.diag(gradient) - products

    def chain_rule(self, gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        """For a criterion's derivatives in the linear penalties of correlated effects, those in their parameters.

        Gives the Jacobian, by which first derivatives are to be multiplied, and the new Hessian.
        """
        jacobian, curvature = np.eye(len(gradient)), np.zeros_like(hessian)
        for each in self.correlated:
            (first, second), own = each.linear_coefficients(), np.ix_(each.members, each.members)
            jacobian[own] = first.T
            # The Hessian came in the logarithms of the linear penalties' multipliers, which adds diag(gradient).
            curvature[own] = second @ gradient[each.members] - first * gradient[each.members] @ first.T
        return jacobian, jacobian.T @ hessian @ jacobian + curvature

    def each_times(self, coef: Floats) -> Floats:
        """λⱼ Sⱼ β for each penalty, as (m, p)."""
        products = self.diagonals * coef
        for each in self._blocks:
            products[each.members, each.columns] = each.each_times(coef[each.columns])
        return products

    def each_size(self, coef: Floats) -> Floats:
        """λⱼ β′ Sⱼ β for each penalty."""
        sizes = self.diagonals @ np.square(coef)
        for each in self._blocks:
            sizes[each.members] = each.each_size(coef[each.columns])
        return sizes

    def size(self, coef: Floats) -> float:
        """β′ S β."""
        return float(self.each_size(coef) @ self.penalties.in_total)

    def each_trace(self, left: Floats, right: Floats) -> Floats:
        """λⱼ tr(L′ Sⱼ R) for each penalty."""
        traces = self.diagonals @ np.einsum("ij,ij->i", left, right)
        for each in self.overlaps:
            by_row = np.einsum("ij,ij->i", each.roots @ left[each.columns], each.roots @ right[each.columns])
            traces[each.members] = each.membership @ by_row
        return traces

    def __matmul__(self, other: Floats) -> Floats:
        product = (self.diagonal * other.T).T
        for each in self._blocks:
            product[each.columns] = each @ other[each.columns]
        return product

    def root(self, penalty: int) -> tuple[Ints, Floats]:
        """The columns that one penalty acts on, and its E there: λⱼ Sⱼ = E′E."""
        for each in self.overlaps:
            if (own := each.members == penalty).any():
                return np.arange(each.columns.start, each.columns.stop), each.roots[each.membership[own.argmax()] > 0]
        columns = np.flatnonzero(self.diagonals[penalty])
        return columns, np.diag(np.sqrt(self.diagonals[penalty, columns]))

    def root_times(self, penalty: int, matrix: Floats) -> Floats:
        """E times the matrix, without forming an E that is diagonal."""
        if (acts := self.diagonals[penalty] > 0).any():
            return np.sqrt(self.diagonals[penalty, acts, None]) * matrix[acts]
        columns, root = self.root(penalty)
        return root @ matrix[columns]


def _cholesky_qr(roots: Floats) -> tuple[Floats, Floats] | None:
    """Q and W with E W = Q orthonormal, several times sooner than by reflections; None if E is too ill conditioned.

    A Cholesky factor of E′E leaves an error of the condition number squared, which a second one then removes.
    """
    rows, whitener = roots, np.eye(roots.shape[1])
    for _ in range(2):
        triangle, failed = linalg.lapack.dpotrf(rows.T @ rows)
        inverse = linalg.lapack.dtrtri(triangle)[0]
        if failed or not np.abs(triangle).max() * np.abs(inverse).max() < _WORST_CONDITION:
            return None
        rows, whitener = linalg.blas.dtrmm(1.0, inverse, rows.T, trans_a=True).T, whitener @ inverse
    return rows, whitener


def _graded_qr(roots: Floats) -> tuple[Floats, Floats]:
    """Q and W with E W = Q orthonormal; accurate row by row, given the sorting (Cox and Higham 1998)."""
    order = np.argsort(-np.abs(roots).max(axis=1))
    sorted_q, triangle, pivots = linalg.qr(roots[order], mode="economic", pivoting=True, check_finite=False)
    orthonormal, whitener = np.empty_like(sorted_q), np.empty_like(triangle)
    orthonormal[order], whitener[pivots] = sorted_q, linalg.lapack.dtrtri(triangle)[0]
    return orthonormal, whitener
