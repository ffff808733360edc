"""``bs="cr"``: the cubic regression spline."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest, SplineSpace
from pygam_formula.bases.options import ignore_options, read_knots, require_distinct, spread_through
from pygam_formula.bases.piecewise import Piecewise, cubic_pieces, with_linear_tails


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
        return (self._pieces.roughness(2),)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 2,)

    @cached_property
    def _pieces(self) -> Piecewise:
        values = np.eye(len(self.knots))
        widths = np.diff(self.knots)
        slope_changes = np.diff(np.diff(values, axis=0) / widths[:, None], axis=0)
        overlaps = np.diag(2 * (widths[:-1] + widths[1:])) + np.diag(widths[1:-1], 1) + np.diag(widths[1:-1], -1)
        curvatures = np.zeros_like(values)
        curvatures[1:-1] = np.linalg.solve(overlaps / 6, slope_changes)
        return with_linear_tails(self.knots, cubic_pieces(self.knots, values, curvatures))
