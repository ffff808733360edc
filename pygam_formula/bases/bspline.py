"""B-splines: as the bases ``ps``, ``bs``, ``cp`` and ``ad``, and as the sparse form of any spline of one covariate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from pygam_formula.arrays import Floats, Ints
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import require_covered, require_distinct, sorted_knots, warn_of_outliers
from pygam_formula.bases.piecewise import Piecewise, PiecewiseBasis, with_linear_tails

HIGHEST_DEGREE = 9
_MARGIN = 0.001  # of the range, by which evenly spaced knots reach past each end


@dataclass(frozen=True, eq=False)
class BSplineBasis(PiecewiseBasis):
    """B-splines, continued as straight lines beyond the interval on which they sum to one.

    Attributes:
        knots: All of them, with ``degree`` on each side of that interval.
    """

    knots: Floats
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def pieces(self) -> Piecewise:
        return bspline_pieces(self.knots, self.degree, np.eye(self.size))


def bspline_pieces(knots: Floats, degree: int, coefficients: Floats) -> Piecewise:
    """The splines that have each column as their B-spline coefficients."""
    breaks = knots[degree : len(knots) - degree]
    splines = BSpline(knots, coefficients, degree)
    taylor = np.zeros((len(breaks) + 1, degree + 1, coefficients.shape[1]))
    for power in range(degree + 1):
        taylor[1:-1, power] = splines(breaks[:-1], power) / factorial(power)
    pieces = with_linear_tails(breaks, taylor)
    if degree == 1:
        pieces.coefficients[-1, 1] = 0  # The slope at the last break is ambiguous, and R takes it to be zero.
    return pieces


def even_knots(lower: float, upper: float, k: int, degree: int) -> Floats:
    margin = _MARGIN * (upper - lower)
    spacing = (upper - lower + 2 * margin) / (k - degree)
    return lower - margin + spacing * np.arange(-degree, k + 1)


def place_knots(request: BasisRequest, k: int, degree: int, counts: str = "2") -> Floats:
    """Even knots over the data or between the user's two; else the user's whole sequence."""
    knots = sorted_knots(request)
    if knots is None:
        warn_of_outliers(request, 0.01)
        return even_knots(request.points[0, 0], request.points[-1, 0], k, degree)
    if len(knots) == 2:
        require_covered(request, *require_distinct(request, knots))
        return even_knots(knots[0], knots[1], k, degree)
    if len(knots) != k + degree + 1:
        raise request.error(f"with k={k} the number of knots must be {counts} or {k + degree + 1}, not {len(knots)}.")
    require_distinct(request, knots[degree : k + 1])
    require_covered(request, knots[degree], knots[k])
    return knots


def differences(size: int, order: int) -> Floats:
    """The matrix that takes differences of the given order between neighbouring coefficients."""
    return np.diff(np.eye(size), order, axis=0)


@dataclass(frozen=True, eq=False)
class LocalBasis:
    """The B-splines on some ``breaks``, continued as straight lines beyond them or else repeated periodically.

    A row has only degree + 1 non-zeros, however large ``k`` is.
    """

    breaks: Floats
    degree: int
    is_periodic: bool

    def __call__(self, x: Floats) -> tuple[Ints, Floats]:
        """Each value's interval between the breaks, and the values there of that interval's ``columns``."""
        x = self._pieces.wrapped(x) if self.is_periodic else x
        return np.clip(self._pieces.locate(x) - 1, 0, len(self.breaks) - 2), self._pieces(x)

    @property
    def columns(self) -> Ints:
        """The B-splines that are non-zero in each interval, in order of their remainders modulo degree + 1."""
        first, order = np.arange(len(self.breaks) - 1)[:, None], self.degree + 1
        return first + (np.arange(order) - first) % order

    def coefficients(self, splines: Callable[[Floats], Floats]) -> Floats:
        """The B-spline coefficients of some splines on these breaks, from their values at the Greville points."""
        greville = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, mode="valid")
        greville[[0, -1]] = self.breaks[[0, -1]]
        return make_interp_spline(greville, splines(greville), self.degree, self.knots).c

    @property
    def knots(self) -> Floats:
        return np.pad(self.breaks, self.degree, mode="edge")

    @cached_property
    def _pieces(self) -> Piecewise:
        """B-splines of the same remainder never meet, so one function serves for them all."""
        order = self.degree + 1
        return bspline_pieces(self.knots, self.degree, np.eye(order)[np.arange(len(self.knots) - order) % order])
