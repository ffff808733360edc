"""Traces of products of V = (H + S)⁻¹ and the penalties, which give degrees of freedom and derivatives of log|H + S|.

After elimination V = G Ṽ G′ + Δ, where Ṽ is the inverse of the dense Schur complement and Δ is sparse. So each trace
is the same trace of Ṽ with the reduced penalties G′SⱼG, plus terms in Δ. Here Sⱼ includes its λ.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from pygam_formula.arrays import Floats, Ints
from pygam_formula.linalg.elimination import Elimination
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.routes import takes
from pygam_formula.threads import blas_for_order

Stored = TypeVar("Stored", Floats, csr_array)

_PROBES = 24
# Below this share of an inverse's columns, to solve for them is quicker than to invert.
_FEW_COLUMNS = 0.2


class _Stack(NamedTuple):
    """Some penalties as square matrices on the same columns."""

    members: Ints
    columns: slice
    matrices: Floats


class Traces:
    """The traces at one set of smoothing parameters, each worked out when first asked for."""

    def __init__(self, inverse: Inverse) -> None:
        penalty, elimination = inverse.penalty, inverse.elimination
        self._inverse, (kept, self._matrix) = inverse, _dense_inverse(inverse)
        self._diagonals = penalty.whitened_diagonals[:, kept]
        self._stacks = [_Stack(each.members, each.columns, each.matrices) for each in penalty.whitened if each.is_tall]
        self._sparse = _SparseTerms(elimination, penalty) if elimination else None
        if self._sparse:
            self._stacks.append(self._sparse.reduced_penalties())
        if cross := _cross_rows(penalty, kept):
            self._extend(slice(len(self._matrix)), slice(None), *cross)
        for overlap in penalty.whitened:
            if not overlap.is_tall:
                self._extend(overlap.columns, overlap.members, overlap.roots, overlap.membership)

    def _extend(self, columns: slice, members: Ints | slice, roots: Floats | csr_array, membership: Floats) -> None:
        """Add E β as further coefficients, on which the penalties E′E are diagonal too."""
        rows = roots @ self._matrix[columns]
        self._matrix = np.block([[self._matrix, rows.T], [rows, roots @ rows[:, columns].T]])
        self._diagonals = np.pad(self._diagonals, ((0, 0), (0, len(rows))))
        self._diagonals[members, -len(rows) :] = membership

    @cached_property
    def single(self) -> Floats:
        """tr(V Sⱼ)."""
        traces = self._diagonals @ self._matrix.diagonal()
        for members, columns, matrices in self._stacks:
            traces[members] += matrices.reshape(len(members), -1) @ self._matrix[columns, columns].ravel()
        return traces + self._sparse.single() if self._sparse else traces

    @cached_property
    def double(self) -> Floats:
        """tr(V Sⱼ V Sₖ)."""
        traces = self._pairs(self._matrix, self._products)
        return traces + self._sparse.double(self._inverse.whitened_root) if self._sparse else traces

    def approximate_double(self) -> Floats:
        """``double``, well enough to steer by, and without its products of large matrices.

        Write V = U U′ + Δ. For a penalty on eliminated coefficients the terms in U are a small part of the trace, so
        they are estimated from a few random combinations of U's columns (Hutchinson's method).
        """
        inverse, elimination = self._inverse, self._inverse.elimination
        if not (self._sparse and elimination) or len(elimination.kept) <= 4 * _PROBES or inverse.penalty.overlaps:
            return self.double
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(elimination.kept), _PROBES)) / np.sqrt(_PROBES)
        probes, extended = elimination.backward(inverse.factor.root @ signs), _Extended(inverse.penalty, slice(None))
        traces, at_probes = self._diagonals @ np.square(self._matrix) @ self._diagonals.T, extended.of(probes)
        for j in self._sparse.members:
            reduced, _ = elimination.forward(extended.penalty_times(j, probes))
            product = extended.of(elimination.backward(inverse.factor.inverse @ reduced))
            traces[j] = traces[:, j] = extended.diagonals @ np.einsum("ij,ij->i", at_probes, product)
        return traces + self._sparse.double(probes)

    @cached_property
    def triple(self) -> Floats:
        """tr(V Sⱼ V Sₖ V S), leaving out the small terms that mix Ṽ and Δ: it only steers the search."""
        half = np.sqrt(self._diagonals.sum(axis=0))[:, None] * self._matrix
        with blas_for_order(len(half)):
            sandwich = half.T @ half
            for stack, products in zip(self._stacks, self._products, strict=True):
                sandwich += self._matrix[:, stack.columns] @ products.sum(axis=0)
        traces = self._pairs(sandwich, self._penalties_times(sandwich))
        return traces + self._sparse.triple() if self._sparse else traces

    def with_each_sandwich(self, middle: SymmetricMatrix) -> Floats:
        """tr(V Sⱼ V M) for each penalty."""
        sandwich, penalty = self._inverse.sandwich(middle), self._inverse.penalty
        assert sandwich.left is not None
        assert sandwich.right is not None
        traces = penalty.each_trace(sandwich.left, sandwich.right)
        return traces if sandwich.sparse is None else traces + penalty.diagonals @ sandwich.sparse.diagonal()

    @cached_property
    def _products(self) -> list[Floats]:
        return self._penalties_times(self._matrix)

    def _penalties_times(self, matrix: Floats) -> list[Floats]:
        return [stack.matrices @ matrix[stack.columns] for stack in self._stacks]

    def _pairs(self, other: Floats, other_products: list[Floats]) -> Floats:
        """tr(Sⱼ Ṽ Sₖ Z) for a symmetric Z, given each stack's product with it."""
        traces = self._diagonals @ (self._matrix * other) @ self._diagonals.T
        for first, left in zip(self._stacks, self._products, strict=True):
            mixed = np.einsum("jab,ab->jb", left, other[first.columns]) @ self._diagonals.T
            traces[first.members] += mixed
            traces[:, first.members] += mixed.T
            for second, right in zip(self._stacks, other_products, strict=True):
                flat = left[:, :, second.columns].reshape(len(left), -1)
                for member, product in zip(second.members, right, strict=True):
                    traces[first.members, member] += flat @ product[:, first.columns].T.ravel()
        return traces


class _Extended:
    """Some whitened coefficients β, followed by the E β on which the penalties that stand for angles are diagonal."""

    def __init__(self, penalty: TotalPenalty, columns: Ints | slice) -> None:
        self.diagonals, self._map = penalty.whitened_diagonals[:, columns], None
        if cross := _cross_rows(penalty, columns):
            self._map = vstack([eye_array(self.diagonals.shape[1]), cross[0]], format="csr")
            self.diagonals = np.hstack([self.diagonals, cross[1]])

    def of(self, rows: Stored) -> Stored:
        return rows if self._map is None else self._map @ rows

    def penalty_times(self, penalty: int | np.integer, rows: Floats) -> Floats:
        product = self.diagonals[penalty, :, None] * self.of(rows)
        return product if self._map is None else self._map.T @ product


class _SparseTerms:
    """What the penalties on eliminated coefficients add to the traces."""

    def __init__(self, elimination: Elimination, penalty: TotalPenalty) -> None:
        self._elimination, self._extended = elimination, _Extended(penalty, elimination.eliminated)
        self._diagonals = self._extended.diagonals
        self.members = np.flatnonzero(self._diagonals.any(axis=1))
        self._rows = self._extended.of(elimination.inverse)
        self._delta = self._rows if self._rows is elimination.inverse else self._extended.of(self._rows.T)

    def reduced_penalties(self) -> _Stack:
        """(A⁻¹B)′ Sⱼ A⁻¹B."""
        size = len(self._elimination.kept)
        grams = np.empty((len(self.members), size, size))
        for gram, own in zip(grams, self._diagonals[self.members], strict=True):
            root = _scaled(self._rows, np.sqrt(own))
            gram[:] = self._elimination.coupling.gram(root if own.all() else root[own > 0])
        return _Stack(self.members, slice(size), grams)

    def single(self) -> Floats:
        return self._diagonals @ self._delta.diagonal()

    def double(self, root: Floats) -> Floats:
        """tr(Δ Sⱼ Δ Sₖ) + 2 tr(U′ Sⱼ Δ Sₖ U)."""
        traces = self._diagonals @ (self._delta.power(2) @ self._diagonals.T)
        rows, transposed = root[self._elimination.eliminated], self._elimination.transposed_root
        halves = [(transposed @ self._extended.penalty_times(j, rows)).ravel() for j in self.members]
        traces[np.ix_(self.members, self.members)] += [[2 * first @ second for second in halves] for first in halves]
        return traces

    def triple(self) -> Floats:
        sandwich = self._delta @ _scaled(self._delta, self._diagonals.sum(axis=0))
        return self._diagonals @ (self._delta.multiply(sandwich) @ self._diagonals.T)


def _dense_inverse(inverse: Inverse) -> tuple[Ints | slice, Floats]:
    """The columns that the traces need, and Ṽ there. Beside factors of many levels, few columns are penalised."""
    if inverse.elimination:
        return inverse.elimination.kept, inverse.factor.inverse
    size, penalised = len(inverse.penalty.diagonal), np.flatnonzero(inverse.penalty.penalties.penalised)
    if inverse.penalty.whiteners or not (len(penalised) and takes("kernels", len(penalised) < _FEW_COLUMNS * size)):
        return slice(None), inverse.factor.inverse
    return penalised, inverse.factor.solve(np.equal.outer(np.arange(size), penalised).astype(float))[penalised]


def _cross_rows(penalty: TotalPenalty, columns: Ints | slice) -> tuple[csr_array, Floats] | None:
    """The rows of ``Penalties.cross_rows`` that act on these columns, with their membership; None if none do."""
    if (cross := penalty.penalties.cross_rows) is None:
        return None
    rows = cross[0][:, columns]
    within = np.diff(rows.indptr) > 0
    return (rows[within], cross[1][:, within]) if within.any() else None


def _scaled(matrix: csr_array, factors: Floats) -> csr_array:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
