"""Bases made of a kernel centred on each knot, reduced to its leading eigenvectors (Wood 2003)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist

from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.lanczos import leading_eigenpairs

#: Turns squared distances into kernel values, and may overwrite them to do so.
Kernel = Callable[[Floats], Floats]

_BLOCK_ENTRIES = 2**15  # a block and its temporaries stay in the second-level cache
_TINY = np.finfo(float).tiny


def choose_rank(request: BasisRequest, knots: Floats, default: int, least: int) -> int:
    """``k``, which can exceed neither the number of distinct points nor the number of knots."""
    k = request.choose_k(default, least, len(request.points) if request.knots is None else None)
    if k > len(knots):
        raise request.error(f"k is {k}, but there are only {len(knots)} knots. Lower k, or allow more knots.")
    return k


def kernel_eigenpairs(kernel: Kernel, knots: Floats, count: int) -> tuple[Floats, Floats]:
    """The eigenpairs of largest magnitude of the kernel's matrix at the knots, in descending signed order."""
    matrix = np.empty((len(knots), len(knots)))
    for rows, values in _kernel_blocks(kernel, knots, knots):
        matrix[rows] = values
    return leading_eigenpairs(lambda rows: rows @ matrix, len(knots), count, block=8)


def kernel_sums(kernel: Kernel, x: Floats, knots: Floats, weights: Floats) -> Floats:
    """Σⱼ kernel(x, knotⱼ) weightsⱼ, worked out once for each distinct row of ``x``."""
    order = np.lexsort(x.T)
    is_new = np.ones(len(x), dtype=bool)
    is_new[1:] = np.diff(x[order], axis=0).any(axis=1)
    distinct = x[order[is_new]]
    sums = np.empty((len(distinct), weights.shape[1]))
    for rows, values in _kernel_blocks(kernel, distinct, knots):
        np.matmul(values, weights, out=sums[rows])
    distinct_of_row = np.empty_like(order)
    distinct_of_row[order] = is_new.cumsum() - 1
    return sums[distinct_of_row]


def _kernel_blocks(kernel: Kernel, x: Floats, knots: Floats) -> Iterator[tuple[slice, Floats]]:
    height = max(_BLOCK_ENTRIES // len(knots), 1)
    buffer = np.empty((height, len(knots)))
    for start in range(0, len(x), height):
        block = x[start : start + height]
        yield slice(start, start + height), kernel(cdist(block, knots, "sqeuclidean", out=buffer[: len(block)]))


def power_kernel(exponent: int, squares: Floats) -> Floats:
    """r^p for an odd exponent and r^p log r² for an even one."""
    if exponent % 2:
        values = np.sqrt(squares)
    else:
        squares += _TINY
        values = np.log(squares)
    for _ in range(exponent // 2):
        values *= squares
    return values


def monomial_powers(dimension: int, order: int) -> Ints:
    """The exponents of the monomials of degree below ``order``, the first covariate's varying fastest."""
    choices = combinations_with_replacement(range(dimension + 1), order - 1)
    powers = np.array([[choice.count(axis) for axis in range(dimension)] for choice in choices])
    return powers[np.lexsort(powers.T)]


def monomials(x: Floats, order: int) -> Floats:
    powers = monomial_powers(x.shape[1], order)
    values = np.ones((len(powers), len(x)))
    for row, axis in zip(*np.nonzero(powers), strict=True):
        values[row] *= x[:, axis] ** int(powers[row, axis])
    return values.T


def complement(columns: Floats) -> Floats:
    """The orthonormal basis that Householder reflections give for the vectors orthogonal to the columns."""
    return np.linalg.qr(columns, mode="complete").Q[:, columns.shape[1] :]
