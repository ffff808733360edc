"""Sums of row-wise Kronecker products within groups of rows: the one computation behind X′v and X′WX.

``kronecker_sums`` gives Σ wᵢ (aᵢ ⊗ bᵢ ⊗ …) over each group's rows i. ``kronecker_rows`` is its transpose, and so is
behind Xβ and diag(X V X′).
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pygam_formula.arrays import Floats, Ints, runs_of
from pygam_formula.routes import takes

# Working copies of this many numbers stay in the processor's cache.
_CACHED_NUMBERS = 2**17
_LONGEST_BATCH = 256
# BLAS is near its full speed on this many columns at once.
_PANEL_WIDTH = 60


class Lookup(NamedTuple):
    """Row i is ``matrix[codes[i]]``; with no codes, simply ``matrix[i]``."""

    matrix: Floats
    codes: Ints | None = None

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    def take(self, rows: Ints) -> Floats:
        positions = rows if self.codes is None else self.codes.take(rows, mode="clip")
        return self.matrix.take(positions, axis=0, mode="clip")

    def run(self, rows: slice) -> Floats:
        return self.matrix[rows] if self.codes is None else self.matrix.take(self.codes[rows], axis=0)


class _Batches(NamedTuple):
    """Each group's rows in batches of one length, for BLAS. The position after the last row is padding."""

    rows: Ints
    groups: Ints


@dataclass(frozen=True, eq=False)
class Grouping:
    """A partition of ``size`` rows by some keys, each with its number of values. The last key varies fastest.

    Its ``own`` factors are kept in the order of its batches, since they are used with it again and again.
    """

    size: int
    keys: tuple[tuple[Ints, int], ...] = ()
    own: tuple[Lookup, ...] = ()

    @property
    def count(self) -> int:
        return math.prod(count for _, count in self.keys)

    def index(self) -> Ints:
        """Each row's group. With many keys it is quicker to work out than to keep."""
        if not self.keys:
            return np.zeros(self.size, np.intp)
        index = self.keys[0][0]
        for codes, count in self.keys[1:]:
            index = index * count
            index += codes
        return index

    @cached_property
    def batches(self) -> _Batches:
        return self.batches_of(_LONGEST_BATCH)

    def batches_of(self, longest: int) -> _Batches:
        index, count = self.index(), self.count
        order = np.argsort(index.astype(np.uint16) if count <= 2**16 else index, kind="stable")  # a radix sort
        sizes = np.bincount(index, minlength=count)
        mean = self.size / np.count_nonzero(sizes)
        length = min(math.ceil(mean if mean < 16 else mean / 2), longest)
        needed = -(-sizes // length)
        padding = needed * length - sizes
        rows = np.full(needed.sum() * length, self.size)
        rows[np.arange(self.size) + np.repeat(np.cumsum(padding) - padding, sizes)] = order
        return _Batches(rows.reshape(-1, length), np.repeat(np.arange(count), needed))

    def batched(self, factor: Lookup, run: slice) -> Floats:
        """The factor's rows in a run of the batches, as (batches, width, length)."""
        for position, own in enumerate(self.own):
            if own is factor:
                return self._own_in_batches[position][run]
        return factor.take(self.batches.rows[run]).mT

    @cached_property
    def _own_in_batches(self) -> list[Floats]:
        return [np.ascontiguousarray(factor.take(self.batches.rows).mT) for factor in self.own]


def kronecker_sums(grouping: Grouping, factors: Sequence[Lookup], weights: Floats) -> Floats:
    """The weighted sum over each group's rows of the factors' Kronecker product, as (groups, product's width)."""
    if not grouping.keys and len(factors) <= 2 and all(factor.codes is None for factor in factors):
        return _dense_sums([factor.matrix for factor in factors], weights).reshape(1, -1)
    if not factors:
        return np.asarray(np.bincount(grouping.index(), weights, grouping.count), dtype=float)[:, None]
    if len(factors) > 1:
        return _batched_sums(grouping, factors, weights)
    ((matrix, index),) = factors
    positions = grouping.index(), np.arange(len(matrix)) if index is None else index
    return coo_array((weights, positions), shape=(grouping.count, len(matrix))) @ matrix


def kronecker_rows(grouping: Grouping, factors: Sequence[Lookup], blocks: Floats) -> Floats:
    """For each row, the inner product of the factors' Kronecker product with its group's row of ``blocks``."""
    if not grouping.keys and 0 < len(factors) <= 2 and all(factor.codes is None for factor in factors):
        first, last = factors[0].matrix, factors[-1].matrix
        if len(factors) == 1:
            return first @ blocks[0]
        return _dense_rows(first, blocks.reshape(first.shape[1], -1), last)
    if not factors:
        return blocks.take(grouping.index(), mode="clip") if grouping.keys else np.full(grouping.size, blocks.item())
    if len(factors) > 1:
        return _batched_rows(grouping, factors, blocks)
    index, rows = grouping.index(), np.empty(grouping.size)
    for run in runs_of(grouping.size, _CACHED_NUMBERS // (2 * blocks.shape[1]) + 1):
        np.einsum("ij,ij->i", blocks.take(index[run], axis=0), factors[0].run(run), out=rows[run])
    return rows


def _dense_sums(matrices: Sequence[Floats], weights: Floats) -> Floats:
    if len(matrices) < 2:
        return weights @ matrices[0] if matrices else weights.sum(keepdims=True)
    left, right = sorted(matrices, key=lambda matrix: matrix.shape[1])
    lowest = weights.min()
    if lowest == weights.max():
        return lowest * (matrices[0].T @ matrices[1])
    # With square roots of the weights, BLAS sees a symmetric product and does half the work.
    is_symmetric = left is right and lowest >= 0
    factors = np.sqrt(weights) if is_symmetric else weights
    length = max(_CACHED_NUMBERS // left.shape[1], 512, 2 * left.shape[1])
    buffer, total = np.empty_like(left[:length]), np.zeros((left.shape[1], right.shape[1]))
    for run in runs_of(len(weights), length):
        scaled = np.multiply(left[run], factors[run, None], out=buffer[: run.stop - run.start])
        total += scaled.T @ (scaled if is_symmetric else right[run])
    return total if left is matrices[0] else total.T


def _dense_rows(left: Floats, middle: Floats, right: Floats) -> Floats:
    """diag(L M R′). Where L is R, M can be folded into a triangle, and its zeros skipped a panel at a time."""
    width = left.shape[1]
    if left is not right or not takes("kernels", width >= 2 * _PANEL_WIDTH):
        return np.einsum("ji,ji->i", middle.T @ left.T, right.T)
    lower = np.tril(middle) + np.triu(middle, 1).T
    panels, rows = runs_of(width, max(_PANEL_WIDTH, width // 8)), np.zeros(len(left))
    for run in runs_of(len(left), max(_CACHED_NUMBERS // width, 512)):
        columns = left[run].T
        for panel in panels:
            rows[run] += np.einsum("ji,ji->i", lower[panel, : panel.stop] @ columns[: panel.stop], columns[panel])
    return rows


def _batched_sums(grouping: Grouping, factors: Sequence[Lookup], weights: Floats) -> Floats:
    (rows, groups), (left, right) = grouping.batches, _halves(factors)
    is_symmetric = len(left) == len(right) and all(map(operator.is_, left, right)) and weights.min() >= 0
    padded = np.append(np.sqrt(weights) if is_symmetric else weights, 0)
    products = np.empty((len(rows), _width(left), _width(right)))
    for run in _cached_runs(rows, left, right):
        weighted = _kronecker(grouping, left, run, padded.take(rows[run]))
        np.matmul(weighted, (weighted if is_symmetric else _kronecker(grouping, right, run)).mT, out=products[run])
    starts = np.searchsorted(groups, np.arange(grouping.count + 1))
    adder = csr_array((np.ones(len(rows)), np.arange(len(rows)), starts), shape=(grouping.count, len(rows)))
    return adder @ products.reshape(len(rows), -1)


def _batched_rows(grouping: Grouping, factors: Sequence[Lookup], blocks: Floats) -> Floats:
    (rows, groups), (left, right) = grouping.batches, _halves(factors)
    blocks, padded = blocks.reshape(len(blocks), _width(left), -1), np.empty(grouping.size + 1)
    for run in _cached_runs(rows, left, right):
        product = blocks[groups[run]] @ _kronecker(grouping, right, run)
        padded[rows[run]] = np.einsum("bji,bji->bi", _kronecker(grouping, left, run), product)
    return padded[:-1]


def _kronecker(grouping: Grouping, factors: Sequence[Lookup], run: slice, weights: Floats | None = None) -> Floats:
    """The factors' Kronecker product, as (batches, width, length), so that the inner loops run over the rows."""
    product, *others = (grouping.batched(factor, run) for factor in factors)
    if weights is not None:
        product = np.multiply(product, weights[:, None], order="C")
    elif others:
        product = np.ascontiguousarray(product)
    for other in others:
        product = (product[:, :, None] * np.ascontiguousarray(other)[:, None]).reshape(len(other), -1, other.shape[2])
    return product


def _halves(factors: Sequence[Lookup]) -> tuple[Sequence[Lookup], Sequence[Lookup]]:
    """The cut that leaves the least to be multiplied out before BLAS takes over."""
    cut = min(range(1, len(factors)), key=lambda at: _width(factors[:at]) + _width(factors[at:]))
    return factors[:cut], factors[cut:]


def _width(factors: Sequence[Lookup]) -> int:
    return math.prod(factor.width for factor in factors)


def _cached_runs(rows: Ints, left: Sequence[Lookup], right: Sequence[Lookup]) -> list[slice]:
    return runs_of(len(rows), _CACHED_NUMBERS // (rows.shape[1] * (_width(left) + _width(right))) + 1)
