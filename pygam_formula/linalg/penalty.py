"""The total penalty S = Σ λⱼ Sⱼ, and its pseudo-determinant |S|₊."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Bools, Floats, Ints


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

    @cached_property
    def products(self) -> Floats:
        """tr(Sⱼ Sₖ)."""
        if self.is_tall:
            flat = self.matrices.reshape(len(self.members), -1)
            return flat @ flat.T
        return self.membership @ np.square(self.roots @ self.roots.T) @ self.membership.T

    def with_roots(self, roots: Floats) -> Overlap:
        return Overlap(self.columns, self.members, roots, self.membership)


@dataclass(frozen=True, eq=False)
class Penalties:
    """The m penalties on p coefficients, before their smoothing parameters.

    Attributes:
        diagonals: (m, p). Each penalty's diagonal, which is the whole of it unless it is in one of the ``overlaps``.
    """

    diagonals: Floats
    overlaps: tuple[Overlap, ...] = ()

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
    def stands_alone(self) -> Bools:
        """Which penalties share none of their coefficients with another."""
        acts = self.diagonals > 0
        return np.asarray(acts.any(axis=1) & ~acts[:, acts.sum(axis=0) > 1].any(axis=1))


class TotalPenalty:
    """The penalties at given smoothing parameters λ.

    Where penalties overlap, their λ can differ so much that their sum would lose the smaller one to rounding. A
    pivoted QR of their stacked roots keeps it, and gives a whitener W: the coordinates in which their sum is I.

    Attributes:
        diagonals: Each λⱼ Sⱼ that is diagonal.
        overlaps: The others, with their λ; ``whitened`` has them in the whitened coordinates.
        diagonal: S in the whitened coordinates.
        log_det: log|S|₊ in the whitened coordinates.
    """

    def __init__(self, penalties: Penalties, log_sp: Floats) -> None:
        sp = np.exp(log_sp)
        self.penalties = penalties
        self.diagonals = sp[:, None] * penalties.diagonals
        self.diagonal = self.diagonals.sum(axis=0)
        self._positive = np.where(self.diagonal > 0, self.diagonal, 1)
        self.log_det = float(np.log(self._positive).sum())
        self.overlaps = [
            each.with_roots((np.sqrt(sp[each.members]) @ each.membership)[:, None] * each.roots)
            for each in penalties.overlaps
        ]
        self.whitened: list[Overlap] = []
        self.whiteners: list[tuple[slice, Floats]] = []
        for overlap in self.overlaps:
            orthonormal, whitener = _graded_qr(overlap.roots)
            self.whitened.append(overlap.with_roots(orthonormal))
            self.whiteners.append((overlap.columns, whitener))
            self.diagonal[overlap.columns] = 1

    def log_det_derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and Hessian of log|S|₊ in log λ."""
        shares = self.diagonals / self._positive
        gradient, products = shares.sum(axis=1), shares @ shares.T
        for overlap in self.whitened:
            gradient[overlap.members] = overlap.membership @ np.square(overlap.roots).sum(axis=1)
            products[np.ix_(overlap.members, overlap.members)] = overlap.products
        return gradient, np.diag(gradient) - products

    def each_times(self, coef: Floats) -> Floats:
        """λⱼ Sⱼ β for each penalty, as (m, p)."""
        products = self.diagonals * coef
        for each in self.overlaps:
            products[each.members, each.columns] = (each.membership * (each.roots @ coef[each.columns])) @ each.roots
        return products

    def each_size(self, coef: Floats) -> Floats:
        """λⱼ β′ Sⱼ β for each penalty."""
        sizes = self.diagonals @ np.square(coef)
        for each in self.overlaps:
            sizes[each.members] = each.membership @ np.square(each.roots @ coef[each.columns])
        return sizes

    def each_trace(self, left: Floats, right: Floats) -> Floats:
        """λⱼ tr(L′ Sⱼ R) for each penalty."""
        traces = self.diagonals @ np.einsum("ij,ij->i", left, right)
        for each in self.overlaps:
            by_row = np.einsum("ij,ij->i", each.roots @ left[each.columns], each.roots @ right[each.columns])
            traces[each.members] = each.membership @ by_row
        return traces

    def __matmul__(self, other: Floats) -> Floats:
        product = (self.diagonal * other.T).T
        for each in self.overlaps:
            product[each.columns] = each.roots.T @ (each.roots @ other[each.columns])
        return product

    def root(self, penalty: int) -> tuple[Ints, Floats]:
        """The columns that one penalty acts on, and its E there: λⱼ Sⱼ = E′E."""
        for each in self.overlaps:
            if (own := each.members == penalty).any():
                return np.arange(each.columns.start, each.columns.stop), each.roots[each.membership[own.argmax()] > 0]
        columns = np.flatnonzero(self.diagonals[penalty])
        return columns, np.diag(np.sqrt(self.diagonals[penalty, columns]))


def _graded_qr(roots: Floats) -> tuple[Floats, Floats]:
    """Q and W with E W = Q orthonormal; accurate row by row, given the sorting (Cox and Higham 1998)."""
    order = np.argsort(-np.abs(roots).max(axis=1))
    sorted_q, triangle, pivots = linalg.qr(roots[order], mode="economic", pivoting=True, check_finite=False)
    orthonormal, whitener = np.empty_like(sorted_q), np.empty_like(triangle)
    orthonormal[order], whitener[pivots] = sorted_q, linalg.lapack.dtrtri(triangle)[0]
    return orthonormal, whitener
