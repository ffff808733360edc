"""Piecewise polynomials: the form in which every spline of one covariate is evaluated."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from math import perm
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.base import Basis, SplineSpace
from pygam_formula.routes import capped

_CELLS_PER_BREAK = 8
_FEW_POINTS = 2000
_FEW_VALUES = 5000  # which take less time than setting up a sparse matrix


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Several functions that are polynomials between the same breaks, and on either side of them.

    Attributes:
        coefficients: Indexed by piece, power and function. Piece ``i + 1`` starts at ``breaks[i]`` and is expanded
            about it; piece 0 lies left of all the breaks and is expanded about the first.
    """

    breaks: Floats
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        """The functions' values: a sparse matrix of powers times the coefficients, in one pass over the result."""
        _, order, functions = self.coefficients.shape
        piece = self.locate(x)
        offset = x - self._origins.take(piece)
        if len(x) * functions <= capped("kernels", _FEW_VALUES, 0):
            return _horner(self.coefficients[piece], offset[:, None])
        powers = np.empty((len(x), order))
        index_type = np.int32 if powers.size < 2**31 else np.int64
        columns = np.empty(powers.shape, dtype=index_type)
        powers[:, 0] = 1
        np.multiply(piece, order, out=columns[:, 0], casting="unsafe")
        for power in range(1, order):
            np.multiply(powers[:, power - 1], offset, out=powers[:, power])
            np.add(columns[:, 0], power, out=columns[:, power])
        rows = np.arange(0, powers.size + 1, order, dtype=index_type)
        stacked = self.coefficients.reshape(-1, functions)
        return csr_array((powers.ravel(), columns.ravel(), rows), shape=(len(x), len(stacked))) @ stacked

    def wrapped(self, x: Floats) -> Floats:
        """Each value moved by whole periods to lie between the first break and the last."""
        first, last = self.breaks[0], self.breaks[-1]
        outside = (x < first) | (x > last)
        return np.where(outside, first + (x - first) % (last - first), x) if outside.any() else x

    def roughness(self, derivative: int) -> Floats:
        """The integrals, from the first break to the last, of the products of the functions' derivatives."""
        inner = self.coefficients[1:-1, derivative:]
        powers = np.arange(inner.shape[1])
        factors = (self.breaks[1:] - self.breaks[:-1]) ** (powers[:, None] + 0.5)
        scaled = np.multiply(inner.transpose(1, 0, 2), factors[:, :, None], order="C").reshape(len(powers), -1)
        half = (_integral_root(len(powers), derivative) @ scaled).reshape(-1, inner.shape[2])
        return half.T @ half

    def locate(self, x: Floats) -> Ints:
        """Each value's piece. A table over an even grid settles most values far sooner than bisection."""
        if len(x) < capped("kernels", _FEW_POINTS, 1):
            return self.breaks.searchsorted(x, side="right")
        piece = self._first_piece_of_cell.take(self._cell(x))
        piece += x >= self._ends.take(piece)
        unsettled = np.flatnonzero(x >= self._ends.take(piece))
        piece[unsettled] = np.searchsorted(self.breaks, x[unsettled], side="right")
        return piece

    def _cell(self, x: Floats) -> Ints:
        first, last = self.breaks[0], self.breaks[-1]
        position = np.clip(x, first, last)
        position -= first
        position *= _CELLS_PER_BREAK * len(self.breaks) / (last - first)
        return position.astype(np.intp)

    @cached_property
    def _first_piece_of_cell(self) -> Ints:
        return np.bincount(self._cell(self.breaks) + 1).cumsum()

    @cached_property
    def _origins(self) -> Floats:
        return np.concatenate([self.breaks[:1], self.breaks])

    @cached_property
    def _ends(self) -> Floats:
        return np.append(self.breaks, np.inf)


class PiecewiseBasis(Basis):
    """A basis whose functions are splines of one ``degree`` on the same breaks."""

    is_periodic: ClassVar[bool] = False
    degree: int

    @property
    @abstractmethod
    def pieces(self) -> Piecewise: ...

    @property
    def spline_space(self) -> SplineSpace:
        return SplineSpace(self.pieces.breaks, self.degree, self.is_periodic)

    def evaluate(self, x: Floats) -> Floats:
        return self.pieces(self.pieces.wrapped(x[:, 0]) if self.is_periodic else x[:, 0])


def _horner(coefficients: Floats, offsets: Floats) -> Floats:
    values = coefficients[:, -1].copy()
    for power in range(coefficients.shape[1] - 2, -1, -1):
        values *= offsets
        values += coefficients[:, power]
    return values


@cache
def _integral_root(count: int, derivative: int) -> Floats:
    """R such that R′R holds the integrals over [0, 1] of the products of the derivatives of ``count`` powers."""
    powers = np.arange(count)
    hilbert = 1 / (powers[:, None] + powers + 1.0)
    return np.linalg.cholesky(hilbert).T * [perm(power + derivative, derivative) for power in range(count)]


def cubic_pieces(knots: Floats, values: Floats, curvatures: Floats) -> Piecewise:
    """The cubic splines with linear tails that have the given values and second derivatives, a row for each knot."""
    widths = (knots[1:] - knots[:-1])[:, None]
    coefficients = np.zeros((len(knots) + 1, 4, values.shape[1]))
    # Worked in place, since with thousands of knots each temporary array would take hundreds of megabytes.
    constant, linear, quadratic, cubic = coefficients[1:-1].transpose(1, 0, 2)
    np.divide(curvatures[:-1], 2, out=quadratic)
    np.subtract(curvatures[1:], curvatures[:-1], out=cubic)
    cubic /= 6 * widths
    np.multiply(cubic, widths, out=constant)
    constant += quadratic
    constant *= widths
    np.subtract(values[1:], values[:-1], out=linear)
    linear /= widths
    linear -= constant
    constant[:] = values[:-1]
    return with_linear_tails(knots, coefficients)


def with_linear_tails(breaks: Floats, coefficients: Floats) -> Piecewise:
    """Fill in the first piece and the last with the tangents at the ends of the others."""
    last, width = coefficients[-2], breaks[-1] - breaks[-2]
    powers = np.arange(len(last))
    coefficients[0, :2] = coefficients[1, :2]
    coefficients[-1, 0] = width**powers @ last
    coefficients[-1, 1] = (powers[1:] * width ** powers[:-1]) @ last[1:]
    return Piecewise(breaks, coefficients)
