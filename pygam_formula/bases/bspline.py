"""B-splines, which the bases ``ps``, ``bs``, ``cp`` and ``ad`` share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from scipy.interpolate import BSpline

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest, SplineSpace
from pygam_formula.bases.options import read_knots, require_covered, require_distinct, warn_of_outliers
from pygam_formula.bases.piecewise import Piecewise, with_linear_tails

HIGHEST_DEGREE = 9
_MARGIN = 0.001  # of the range, by which evenly spaced knots reach past each end


@dataclass(frozen=True, eq=False)
class BSplineBasis(Basis):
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

    @property
    def spline_space(self) -> SplineSpace:
        return SplineSpace(self.pieces.breaks, self.degree)

    def evaluate(self, x: Floats) -> Floats:
        return self.pieces(x[:, 0])


def bspline_pieces(knots: Floats, degree: int, coefficients: Floats) -> Piecewise:
    """The splines that have each column as their B-spline coefficients."""
    breaks = knots[degree : len(knots) - degree]
    splines = BSpline(knots, coefficients, degree)
    inner = [splines(breaks[:-1], power) / factorial(power) for power in range(degree + 1)]
    pieces = with_linear_tails(breaks, np.stack(inner, axis=1))
    if degree == 1:
        pieces.coefficients[-1, 1] = 0  # The slope at the last break is ambiguous, and R takes it to be zero.
    return pieces


def even_knots(lower: float, upper: float, k: int, degree: int) -> Floats:
    margin = _MARGIN * (upper - lower)
    spacing = (upper - lower + 2 * margin) / (k - degree)
    return lower - margin + spacing * np.arange(-degree, k + 1)


def place_knots(request: BasisRequest, k: int, degree: int, counts: str = "2") -> Floats:
    """Even knots over the data or between the user's two; else the user's whole sequence."""
    knots = read_knots(request)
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
