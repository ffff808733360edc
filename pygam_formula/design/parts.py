"""The two ways in which columns of a design are held: as numbers, or as indices into a table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats, Ints, runs_of

# Weighted copies of this many numbers stay in the processor's cache.
_CACHED_NUMBERS = 2**17


@dataclass(frozen=True, eq=False)
class DensePart:
    values: Floats  # (rows, columns), each column contiguous

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def times(self, coef: Floats) -> Floats:
        return (coef.T @ self.values.T).T

    def transpose_times(self, values: Floats) -> Floats:
        return self.values.T @ values

    def row_dot(self, other: Floats) -> Floats:
        return np.einsum("ij,ij->i", self.values, other)

    def gram(self, weights: Floats) -> Floats:
        if weights.min() == weights.max():
            return weights[0] * (self.values.T @ self.values)
        # With square roots of the weights, BLAS sees a symmetric product and does half the work.
        positive = weights.min() >= 0
        factors = np.sqrt(weights) if positive else weights
        step = max(_CACHED_NUMBERS // max(self.size, 1), 512)
        buffer = np.empty((self.size, min(step, len(weights))))
        total = np.zeros((self.size, self.size))
        for run in runs_of(len(weights), step):
            rows = self.values[run].T
            scaled = np.multiply(rows, factors[run], out=buffer[:, : rows.shape[1]])
            total += scaled @ (scaled if positive else rows).T
        return total


@dataclass(frozen=True, eq=False)
class IndexedPart:
    """Row i is ``kron(table[index[i]], multipliers[:, i]) @ transform``.

    A binned smooth has its basis at the bins as the table. A random effect has no table, which stands for the
    identity: its dummies are never built. No multipliers stand for a single one, and no transform for the identity.
    """

    index: Ints
    bins: int
    table: Floats | None = None
    multipliers: Floats | None = None
    transform: Floats | None = None

    @property
    def width(self) -> int:
        return 1 if self.multipliers is None else len(self.multipliers)

    @property
    def depth(self) -> int:
        return self.bins if self.table is None else self.table.shape[1]

    @property
    def size(self) -> int:
        return self.depth * self.width if self.transform is None else self.transform.shape[1]

    def times(self, coef: Floats) -> Floats:
        product = coef if self.transform is None else self.transform @ coef
        by_bin = product if self.table is None else self.table @ product.reshape(self.depth, -1)
        if by_bin.size == self.bins and coef.ndim == 1:
            return self._scaled(by_bin.take(self.index, mode="clip"))
        return self._selector @ by_bin.reshape(self.bins * self.width, *coef.shape[1:])

    def transpose_times(self, values: Floats) -> Floats:
        if self.width == 1 and values.size == len(values):
            by_bin = np.asarray(np.bincount(self.index, self._scaled(values.ravel()), self.bins), dtype=float)
        else:
            by_bin = self._selector.T @ values
        product = by_bin if self.table is None else self.table.T @ by_bin.reshape(self.bins, -1)
        return self._reduced(product.reshape(self.depth * self.width, *values.shape[1:]))

    def row_dot(self, other: Floats) -> Floats:
        rows = np.arange(len(self.index))
        product = other if self.transform is None else other @ self.transform.T
        product = product.reshape(len(rows), self.depth, self.width)
        if self.table is None:
            picked = product[rows, self.index]
        else:
            picked = np.einsum("ijk,ij->ik", product, self.table[self.index])
        return picked[:, 0] if self.multipliers is None else np.einsum("ik,ki->i", picked, self.multipliers)

    def quadratic_by_bin(self, blocks: Floats) -> Floats:
        """m′ B m for each row, where m are its multipliers and B is its bin's block."""
        if self.multipliers is None:
            return blocks[self.index, 0, 0]
        return np.einsum("ji,ijk,ki->i", self.multipliers, blocks[self.index], self.multipliers)

    def gram_by_bin(self, weights: Floats) -> Floats:
        """Σ w m m′ over each bin's rows, where m are the multipliers: (bins, width, width)."""
        totals = np.empty((self.bins, self.width, self.width))
        for first, weighted in enumerate(self._weighted(weights)):
            for second, both in enumerate(self._weighted(weighted, first), first):
                totals[:, first, second] = totals[:, second, first] = np.bincount(self.index, both, self.bins)
        return totals

    def gram(self, weights: Floats) -> Floats:
        totals = self.gram_by_bin(weights)
        product = np.zeros((self.depth, self.width, self.depth, self.width))
        if self.table is None:
            product[np.arange(self.bins), :, np.arange(self.bins), :] = totals
        else:
            for first, second in np.ndindex(self.width, self.width):
                product[:, first, :, second] = (self.table.T * totals[:, first, second]) @ self.table
        return self._reduced(self._reduced(product.reshape(self.depth * self.width, -1)).T)

    def cross(self, other: IndexedPart, weights: Floats) -> Floats:
        """X′ W Z for another part Z, from the weights summed over pairs of bins (Li and Wood 2020)."""
        product = np.empty((self.depth, self.width, other.depth, other.width))
        pairs = sparse.coo_array((weights, (self.index, other.index)), shape=(self.bins, other.bins))
        for first, weighted in enumerate(self._weighted(weights)):
            for second, both in enumerate(other._weighted(weighted)):
                pairs.data = both
                half = pairs.toarray() if other.table is None else pairs @ other.table
                product[:, first, :, second] = half if self.table is None else self.table.T @ half
        return other._reduced(self._reduced(product.reshape(self.depth * self.width, -1)).T).T

    def _weighted(self, weights: Floats, start: int = 0) -> Floats:
        return weights[None] if self.multipliers is None else self.multipliers[start:] * weights

    def _scaled(self, values: Floats) -> Floats:
        return values if self.multipliers is None else values * self.multipliers[0]

    def _reduced(self, product: Floats) -> Floats:
        return product if self.transform is None else self.transform.T @ product

    @property
    def _selector(self) -> sparse.csr_array:
        """The multipliers of each row, placed in its bin's columns."""
        rows, width = len(self.index), self.width
        columns = (self.index[:, None] * width + np.arange(width, dtype=self.index.dtype)).ravel()
        values = np.ones(rows) if self.multipliers is None else self.multipliers.T.ravel()
        starts = np.arange(0, rows * width + 1, width, dtype=self.index.dtype)
        return sparse.csr_array((values, columns, starts), shape=(rows, self.bins * width))


Part = DensePart | IndexedPart


def cross(left: Part, right: Part, weights: Floats) -> Floats:
    """X′ W Z for two parts."""
    if isinstance(right, DensePart):
        return left.transpose_times(right.values * weights[:, None])
    return cross(right, left, weights).T if isinstance(left, DensePart) else left.cross(right, weights)
