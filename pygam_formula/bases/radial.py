"""Bases made of a kernel centred on each knot, reduced to its leading eigenvectors (Wood 2003)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import comb, sqrt
from typing import ClassVar

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.spatial.distance import cdist

from pygam_formula.arrays import Floats, indexed_rows, monomial_powers, runs_of
from pygam_formula.bases.base import Basis, BasisRequest
from pygam_formula.bases.lanczos import Operator, leading_eigenpairs
from pygam_formula.memory import require_memory
from pygam_formula.threads import map_in_threads, multithreaded_blas

#: Turns squared distances into kernel values, and may overwrite them to do so.
Kernel = Callable[[Floats], Floats]

_BLOCK_ENTRIES = 2**17  # small enough for the cache, yet large enough that threads seldom wait for the interpreter
_BLOCKS_PER_TASK = 8
_WIDEST_BLOCK = 12
_WORTH_THREADS = 200_000  # knots times rank
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class KernelBasis(Basis):
    """Weighted sums of a kernel's values at the knots, followed by unpenalised polynomials.

    Attributes:
        shift: Subtracted from the covariates; the knots have had it subtracted.
        weights: A row for each knot and a column for each penalised function.
        penalty: The penalty on those functions.
        order: The polynomials are those of lower degree than this.
    """

    dimension: ClassVar[int | None] = None

    shift: Floats
    knots: Floats
    weights: Floats
    penalty: Floats
    order: int

    @abstractmethod
    def kernel(self, squares: Floats) -> Floats:
        """The kernel at these squared distances, which it may overwrite."""

    def kernel_sums(self, x: Floats) -> Floats:
        """The penalised functions at these points, which are already shifted."""
        return kernel_sums(self.kernel, x, self.knots, self.weights)

    def evaluate(self, x: Floats) -> Floats:
        x = x - self.shift
        return np.hstack([self.kernel_sums(x), monomial_columns(x, self.order)])

    def penalties(self) -> tuple[Floats, ...]:
        return (np.pad((self.penalty + self.penalty.T) / 2, (0, monomial_count(len(self.shift), self.order))),)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.penalty),)

    @property
    def is_costly(self) -> bool:
        return True


def choose_rank(request: BasisRequest, knots: Floats, default: int, least: int, spare: int = 0) -> int:
    """``k``, which may exceed neither the number of distinct points nor, by more than ``spare``, that of knots."""
    k = request.choose_k(default, least, request.distinct if request.knots is None else None)
    if k > len(knots) + spare:
        raise request.error(f"k is {k}, but there are only {len(knots)} knots. Lower k, or allow more knots.")
    return k


def reduce_kernel(kernel: Kernel, knots: Floats, rank: int) -> tuple[Floats, Floats]:
    """U and D such that UDU′ best approximates the kernel's matrix at the knots. At full rank, U is the identity."""
    cure = "Use fewer knots, or lower max.knots."
    require_memory("The kernel at the knots", len(knots), len(knots), cure, copies=1.25)
    if rank == len(knots):
        return np.eye(rank), _matrix(kernel, knots)
    if len(knots) * rank > _WORTH_THREADS:
        # A wide block makes better use of each pass over the matrix, but needs a larger space to converge in.
        matrix = _matrix(kernel, knots)
        with multithreaded_blas():
            values, vectors = leading_eigenpairs(lambda rows: rows @ matrix, len(knots), rank, _WIDEST_BLOCK)
    else:
        multiply = _symmetric_operator(kernel, knots)
        # A grid's symmetries repeat eigenvalues, and the more so in more dimensions.
        block = 2 * knots.shape[1] if _may_have_symmetry(multiply, len(knots)) else 1
        values, vectors = leading_eigenpairs(multiply, len(knots), rank, block)
    return vectors, np.diag(values)


def _matrix(kernel: Kernel, knots: Floats) -> Floats:
    matrix = np.empty((len(knots), len(knots)))
    _for_each_block(kernel, knots, knots, matrix.__setitem__)
    return matrix


def _symmetric_operator(kernel: Kernel, knots: Floats) -> Operator:
    """Forms and reads one triangle alone. With few rows at a time, reading the matrix is all that a product costs."""
    lower = np.empty((len(knots), len(knots)))
    for rows in runs_of(len(knots), max(_BLOCK_ENTRIES // 2 // len(knots), 1)):
        lower[rows, : rows.stop] = kernel(cdist(knots[rows], knots[: rows.stop], "sqeuclidean"))
    return lambda rows: np.array([dsymv(1.0, lower.T, row) for row in rows])


def _may_have_symmetry(multiply: Operator, size: int) -> bool:
    """Knots that a symmetry exchanges have equal sums of the kernel, which among scattered knots is rare."""
    sums = np.sort(multiply(np.ones((1, size)))[0])
    return bool(np.mean(np.diff(sums) <= 1e-8 * np.abs(sums).max()) > 0.1)


def kernel_sums(kernel: Kernel, x: Floats, knots: Floats, weights: Floats) -> Floats:
    """Σⱼ kernel(x, knotⱼ) weightsⱼ, worked out once for each distinct row of ``x``."""
    distinct, index = indexed_rows(x)
    sums = np.empty((len(distinct), weights.shape[1]))
    # BLAS copies the weights for each product, which a block must be tall enough to repay.
    _for_each_block(
        kernel, distinct, knots, lambda rows, values: np.matmul(values, weights, out=sums[rows]), weights.shape[1]
    )
    return sums[index]


def _for_each_block(
    kernel: Kernel, x: Floats, knots: Floats, use: Callable[[slice, Floats], object], least_height: int = 1
) -> None:
    """Hand ``use`` the kernel between each block of rows and the knots, in several threads if there is much to do."""
    height = max(_BLOCK_ENTRIES // len(knots), least_height)
    blocks = runs_of(len(x), height)

    def work_through(task: slice) -> None:
        buffer = np.empty((min(height, len(x)), len(knots)))
        for rows in blocks[task]:
            block = x[rows]
            use(rows, kernel(cdist(block, knots, "sqeuclidean", out=buffer[: len(block)])))

    list(map_in_threads(work_through, runs_of(len(blocks), _BLOCKS_PER_TASK)))


def power_kernel(exponent: int, constant: float, squares: Floats) -> Floats:
    """c r^p for an odd exponent and c r^p log r² for an even one."""
    if exponent % 2:
        values = np.sqrt(squares)
    else:
        squares += _TINY
        values = np.log(squares)
    for _ in range(exponent // 2):
        values *= squares
    if constant != 1:
        values *= constant
    return values


def monomial_count(dimension: int, order: int) -> int:
    return comb(order + dimension - 1, dimension)


def monomial_columns(x: Floats, order: int) -> Floats:
    powers = monomial_powers(x.shape[1], order)
    values = np.ones((len(powers), len(x)))
    for row, exponents in zip(values, powers, strict=True):
        for axis, exponent in enumerate(exponents):
            if exponent:
                row *= x[:, axis] ** exponent
    return values.T


def complement(columns: Floats) -> Floats:
    """The orthonormal basis that Householder reflections give for the vectors orthogonal to the columns."""
    count = columns.shape[1]
    work = np.concatenate([columns, np.eye(len(columns))], axis=1)
    for step in range(count):
        normal = work[step:, step].copy()
        length = sqrt(normal.dot(normal))
        # Evenly spaced knots make some pivots zero. Their rounding errors must not choose the reflection.
        normal[0] += -length if normal[0] < -1e-7 * length else length
        if length:
            work[step:] -= normal[:, None] * (normal.dot(work[step:]) * (2 / normal.dot(normal)))
    return work[count:, count:].T
