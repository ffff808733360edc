"""``bs="cr"``: the cubic regression spline."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import solveh_banded

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest, SplineSpace
from pygam_formula.bases.options import ignore_options, read_knots, require_distinct, spread_through
from pygam_formula.bases.piecewise import Piecewise, cubic_pieces


@dataclass(frozen=True, eq=False)
class CubicSpline(Basis):
    """A natural cubic spline whose coefficients are its values at the knots, with the penalty ∫f″².

    Continuity of the slope gives the second derivatives at the knots as B⁻¹Dβ, and the penalty is D′B⁻¹D
    (Wood 2017, section 5.3.1).
    """

    reparameterised_as_margin: ClassVar[bool] = False

    knots: Floats

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        ignore_options(request)
        knots = read_knots(request)
        if knots is None:
            return cls(spread_through(request.points[:, 0], request.choose_k(10, 3, request.distinct)))
        k = request.choose_k(10, 3)
        if len(knots) != k:
            raise request.error(f"the number of knots must equal k, which is {k}, but {len(knots)} were given.")
        return cls(require_distinct(request, knots))

    @property
    def spline_space(self) -> SplineSpace:
        return SplineSpace(self.knots, 3)

    def evaluate(self, x: Floats) -> Floats:
        return self._pieces(x[:, 0])

    def penalties(self) -> tuple[Floats, ...]:
        curvatures, penalty = _curvatures(self.knots), np.zeros((len(self.knots),) * 2, order="F")
        for offset, diagonal in reversed(list(enumerate(_slope_changes(self.knots)))):
            penalty[offset : offset + len(diagonal)] += diagonal[:, None] * curvatures
        return ((penalty + penalty.T) / 2,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 2,)

    @cached_property
    def _pieces(self) -> Piecewise:
        curvatures = np.zeros((len(self.knots),) * 2)
        curvatures[1:-1] = _curvatures(self.knots)
        return cubic_pieces(self.knots, np.eye(len(self.knots)), curvatures)


def _slope_changes(knots: Floats) -> list[Floats]:
    """The three diagonals of D."""
    inverses = 1 / (knots[1:] - knots[:-1])
    return [inverses[:-1], -inverses[:-1] - inverses[1:], inverses[1:]]


def _curvatures(knots: Floats) -> Floats:
    """B⁻¹D, where B is tridiagonal."""
    widths, rows = knots[1:] - knots[:-1], np.arange(len(knots) - 2)
    slope_changes = np.zeros((len(rows), len(knots)), order="F")
    for offset, diagonal in enumerate(_slope_changes(knots)):
        slope_changes[rows, rows + offset] = diagonal
    bands = np.array([widths[:-1] / 6, (widths[:-1] + widths[1:]) / 3])
    curvatures = solveh_banded(bands[-len(rows) :], slope_changes, overwrite_b=True, check_finite=False)
    # A knot's influence at least halves at each step away, and arithmetic on what underflows is very slow.
    sizes = np.abs(curvatures)
    curvatures[sizes < 1e-60 * sizes.max(axis=0)] = 0
    return curvatures
