"""Traces of products of V = (H + S)⁻¹ and the penalties, which give degrees of freedom and derivatives of log|H + S|.

After elimination V = G Ṽ G′ + Δ, where Ṽ is the inverse of the dense Schur complement and Δ is sparse. So each trace
is the same trace of Ṽ with the reduced penalties G′SⱼG, plus terms in Δ. Here Sⱼ includes its λ.
"""

from __future__ import annotations

from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats, Ints
from pygam_formula.linalg.elimination import Elimination
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SymmetricMatrix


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
        return traces + self._sparse.double(self._inverse.factor.inverse) if self._sparse else traces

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
        self._members = np.flatnonzero(self._diagonals.any(axis=1))
        self._delta = elimination.root @ elimination.transposed_root

    def reduced_penalties(self) -> _Stack:
        """(A⁻¹B)′ Sⱼ A⁻¹B."""
        roots = (_scaled(self._elimination.root, np.sqrt(own))[own > 0] for own in self._diagonals[self._members])
        grams = [self._elimination.half.premultiplied(root).gram() for root in roots]
        return _Stack(self._members, slice(len(self._elimination.kept)), np.stack(grams))

    def single(self) -> Floats:
        return self._diagonals @ self._delta.diagonal()

    def double(self, schur_inverse: Floats) -> Floats:
        traces = self._diagonals @ (self._delta.power(2) @ self._diagonals.T)
        root, transposed, half = self._elimination.root, self._elimination.transposed_root, self._elimination.half
        pulled = {j: half.premultiplied(transposed @ _scaled(root, self._diagonals[j])) for j in self._members}
        for j, k in combinations_with_replacement(self._members, 2):
            traces[j, k] = traces[k, j] = traces[j, k] + 2 * pulled[j].trace_with(schur_inverse, pulled[k])
        return traces

    def triple(self) -> Floats:
        sandwich = self._delta @ _scaled(self._delta, self._diagonals.sum(axis=0))
        return self._diagonals @ (self._delta.multiply(sandwich) @ self._diagonals.T)


def _scaled(matrix: csr_array, factors: Floats) -> csr_array:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
