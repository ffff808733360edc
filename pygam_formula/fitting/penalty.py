"""The total penalty S = Σ λⱼ Sⱼ in working coordinates, and its determinant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.design.layout import Layout, active_penalties
from pygam_formula.terms.term import Penalty, Term


@dataclass(frozen=True, eq=False)
class Overlap:
    """Columns on which several penalties act together, as in a tensor product, and their rows of the roots."""

    columns: slice
    rows: slice


@dataclass(frozen=True, eq=False)
class Penalties:
    """The m penalties of a model, before their smoothing parameters.

    Attributes:
        roots: The head's penalties as rows E, stacked: Sⱼ = Eⱼ′Eⱼ.
        owners: The penalty of each row of ``roots``.
        diagonals: (m, p). The penalties that are diagonal, which are all but the overlapping ones.
    """

    sources: tuple[tuple[Term, Penalty], ...]
    roots: Floats
    owners: Ints
    diagonals: Floats
    overlaps: tuple[Overlap, ...]
    corner_shape: tuple[int, int]

    @classmethod
    def of(cls, layout: Layout) -> Penalties:
        sources = tuple((term, penalty) for term in layout.terms for penalty in active_penalties(term))
        number = {(term, penalty): j for j, (term, penalty) in enumerate(sources)}
        diagonals = np.zeros((len(sources), layout.size))
        for j, (term, penalty) in enumerate(sources):
            if term.groups:
                diagonals[j, layout.columns[term]] = np.tile(penalty.matrix.diagonal(), term.groups.count)
        roots, owners, overlaps = [np.empty((0, layout.head_size))], list[int](), []
        for segment, span in zip(layout.head, layout.head_slices, strict=True):
            term, first_row = segment.terms[0], len(owners)
            mine = [number[term, penalty] for penalty in active_penalties(term)]
            local = [_diagonal_root(diagonals[j, span]) for j in mine] if term.groups else segment.roots
            for j, root in zip(mine, local, strict=True):
                roots.append(np.zeros((len(root), layout.head_size)))
                roots[-1][:, span.start : span.start + root.shape[1]] = root
                owners += [j] * len(root)
            if any(np.count_nonzero(root) > len(root) for root in local):
                columns = slice(span.start, span.start + local[0].shape[1])
                overlaps.append(Overlap(columns, slice(first_row, len(owners))))
            else:
                for j, root in zip(mine, local, strict=True):
                    diagonals[j, span.start : span.start + root.shape[1]] = np.square(root).sum(axis=0)
        return cls(sources, np.vstack(roots), np.array(owners, int), diagonals, tuple(overlaps), layout.corner_shape)

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def head_size(self) -> int:
        return self.roots.shape[1]

    @cached_property
    def membership(self) -> Floats:
        """(m, rows of the roots): sums over each penalty's rows."""
        return (self.owners == np.arange(len(self))[:, None]).astype(float)

    @cached_property
    def penalised(self) -> Bools:
        """Which of the head's columns are penalised."""
        return np.count_nonzero(self.roots, axis=0) > 0


class TotalPenalty:
    """The penalties at given smoothing parameters λ.

    Where penalties overlap, their λ can differ so much that their sum would lose the smaller one to rounding. A
    pivoted QR of their stacked roots keeps it, and gives the coordinates in which their sum is the identity.

    Attributes:
        diagonal: S in the coordinates that ``whiteners`` lead to.
        log_det: log|S|₊, with its ``gradient`` and ``hessian`` in log λ.
    """

    def __init__(self, penalties: Penalties, log_sp: Floats) -> None:
        sp = np.exp(log_sp)
        self.penalties = penalties
        self.roots = np.sqrt(sp)[penalties.owners, None] * penalties.roots
        self.diagonals = sp[:, None] * penalties.diagonals
        self.diagonal = self.diagonals.sum(axis=0)
        positive = np.where(self.diagonal > 0, self.diagonal, 1)
        shares = self.diagonals / positive
        self.log_det_diagonal = float(np.log(positive).sum())
        self.log_det, self.gradient, overlap = self.log_det_diagonal, shares.sum(axis=1), shares @ shares.T
        self.whiteners: list[tuple[slice, Floats]] = []
        for block in penalties.overlaps:
            orthonormal, whitener, log_det = _graded_qr(self.roots[block.rows, block.columns])
            members = penalties.membership[:, block.rows]
            projector = orthonormal @ orthonormal.T
            self.log_det += log_det
            self.gradient += members @ projector.diagonal()
            overlap += members @ np.square(projector) @ members.T
            self.diagonal[block.columns] = 1
            self.whiteners.append((block.columns, whitener))
        self.hessian = np.diag(self.gradient) - overlap

    def each_times(self, coef: Floats) -> Floats:
        """λⱼ Sⱼ β for each penalty, as (m, p)."""
        split = self.penalties.head_size
        products = self.diagonals * coef
        products[:, :split] = (self.penalties.membership * (self.roots @ coef[:split])) @ self.roots
        return products

    def each_size(self, coef: Floats) -> Floats:
        """λⱼ β′ Sⱼ β for each penalty."""
        split = self.penalties.head_size
        head = self.penalties.membership @ np.square(self.roots @ coef[:split])
        return head + self.diagonals[:, split:] @ np.square(coef[split:])

    def __matmul__(self, coef: Floats) -> Floats:
        split = self.penalties.head_size
        product = self.diagonal * coef
        product[:split] = (self.roots @ coef[:split]) @ self.roots
        return product


def _diagonal_root(diagonal: Floats) -> Floats:
    return np.diag(np.sqrt(diagonal))[diagonal > 0]


def _graded_qr(roots: Floats) -> tuple[Floats, Floats, float]:
    """Q, W and log|E′E| with E W = Q orthonormal; accurate row by row, given the sorting (Cox and Higham 1998)."""
    order = np.argsort(-np.abs(roots).max(axis=1))
    sorted_q, triangle, pivots = linalg.qr(roots[order], mode="economic", pivoting=True, check_finite=False)
    orthonormal, whitener = np.empty_like(sorted_q), np.empty_like(triangle)
    orthonormal[order], whitener[pivots] = sorted_q, linalg.lapack.dtrtri(triangle)[0]
    return orthonormal, whitener, 2 * float(np.log(np.abs(triangle.diagonal())).sum())
