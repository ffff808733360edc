"""Traces of products of V = (H + S)⁻¹ and the penalties, which give degrees of freedom and derivatives of log|H + S|.

After elimination V = G Ṽ G′ + Δ, where Ṽ is the inverse of the dense Schur complement and Δ is sparse. So each trace
is the same trace of Ṽ with the reduced penalties G′SⱼG, plus terms in Δ. Here Sⱼ includes its λ.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats, Ints
from pygam_formula.linalg.elimination import Elimination
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SymmetricMatrix

_PROBES = 24


class _Stack(NamedTuple):
    """Some penalties as square matrices on the same columns."""

    members: Ints
    columns: slice
    matrices: Floats


class Traces:
    """The traces at one set of smoothing parameters, each worked out when first asked for."""

    def __init__(self, inverse: Inverse) -> None:
        penalty, elimination = inverse.penalty, inverse.elimination
        self._inverse, self._matrix = inverse, inverse.factor.inverse
        self._diagonals = penalty.diagonals[:, elimination.kept] if elimination else penalty.diagonals
        self._stacks = [_Stack(each.members, each.columns, each.matrices) for each in penalty.whitened if each.is_tall]
        self._sparse = _SparseTerms(elimination, penalty.diagonals) if elimination else None
        if self._sparse:
            self._stacks.append(self._sparse.reduced_penalties())
        for overlap in penalty.whitened:
            if not overlap.is_tall:
                # On further coefficients, E β, these penalties are diagonal too.
                rows = overlap.roots @ self._matrix[overlap.columns]
                self._matrix = np.block([[self._matrix, rows.T], [rows, rows[:, overlap.columns] @ overlap.roots.T]])
                self._diagonals = np.pad(self._diagonals, ((0, 0), (0, len(rows))))
                self._diagonals[overlap.members, -len(rows) :] = overlap.membership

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
        return traces + self._sparse.double(self._inverse.root) if self._sparse else traces

    def approximate_double(self) -> Floats:
        """``double``, well enough to steer by, and without its products of large matrices.

        Write V = U U′ + Δ. For a penalty on eliminated coefficients the terms in U are a small part of the trace, so
        they are estimated from a few random combinations of U's columns (Hutchinson's method).
        """
        inverse, elimination, size = self._inverse, self._inverse.elimination, len(self._inverse.factor.inverse)
        if not (self._sparse and elimination) or size <= 4 * _PROBES or inverse.penalty.overlaps:
            return self.double
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES)) / np.sqrt(_PROBES)
        probes, diagonals = elimination.backward(inverse.factor.root @ signs), inverse.penalty.diagonals
        traces = self._diagonals @ np.square(self._matrix) @ self._diagonals.T
        for j in self._sparse.members:
            reduced, _ = elimination.forward(diagonals[j, :, None] * probes)
            traces[j] = traces[:, j] = inverse.penalty.each_trace(probes, elimination.backward(self._matrix @ reduced))
        return traces + self._sparse.double(probes)

    @cached_property
    def triple(self) -> Floats:
        """tr(V Sⱼ V Sₖ V S), leaving out the small terms that mix Ṽ and Δ: it only steers the search."""
        product = self._diagonals.sum(axis=0)[:, None] * self._matrix
        for stack, products in zip(self._stacks, self._products, strict=True):
            product[stack.columns] += products.sum(axis=0)
        sandwich = self._matrix @ product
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
                both = np.tensordot(left[:, :, second.columns], right[:, :, first.columns], ((1, 2), (2, 1)))
                traces[np.ix_(first.members, second.members)] += both
        return traces


class _SparseTerms:
    """What the penalties on eliminated coefficients, which are diagonal, add to the traces."""

    def __init__(self, elimination: Elimination, diagonals: Floats) -> None:
        self._elimination = elimination
        self._diagonals = diagonals[:, elimination.eliminated]
        self.members = np.flatnonzero(self._diagonals.any(axis=1))

    def reduced_penalties(self) -> _Stack:
        """(A⁻¹B)′ Sⱼ A⁻¹B."""
        delta, grams = self._elimination.inverse, []
        for own in self._diagonals[self.members]:
            root = _scaled(delta, np.sqrt(own))
            grams.append(self._elimination.coupling.gram(root if own.all() else root[own > 0]))
        return _Stack(
            self.members, slice(len(self._elimination.kept)), np.stack(grams) if grams[1:] else grams[0][None]
        )

    def single(self) -> Floats:
        return self._diagonals @ self._elimination.inverse.diagonal()

    def double(self, root: Floats) -> Floats:
        """tr(Δ Sⱼ Δ Sₖ) + 2 tr(U′ Sⱼ Δ Sₖ U)."""
        elimination = self._elimination
        traces = self._diagonals @ (elimination.inverse.power(2) @ self._diagonals.T)
        rows = root[elimination.eliminated]
        halves = [
            (elimination.transposed_root @ (own[:, None] * rows)).ravel() for own in self._diagonals[self.members]
        ]
        traces[np.ix_(self.members, self.members)] += [[2 * first @ second for second in halves] for first in halves]
        return traces

    def triple(self) -> Floats:
        delta = self._elimination.inverse
        sandwich = delta @ _scaled(delta, self._diagonals.sum(axis=0))
        return self._diagonals @ (delta.multiply(sandwich) @ self._diagonals.T)


def _scaled(matrix: csr_array, factors: Floats) -> csr_array:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
