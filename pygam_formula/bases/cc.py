"""``bs="cc"``: the cyclic cubic regression spline."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest, SplineSpace
from pygam_formula.bases.options import ignore_options, read_knots, require_covered, require_distinct, spread_through
from pygam_formula.bases.piecewise import Piecewise, cubic_pieces


@dataclass(frozen=True, eq=False)
class CyclicCubicSpline(Basis):
    """A periodic cubic spline whose coefficients are its values at all the knots but the last, with the penalty ∫f″².

    The value and two derivatives agree at the first knot and the last (Wood 2017, section 5.3.2).
    """

    reparameterised_as_margin: ClassVar[bool] = False

    knots: Floats

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        ignore_options(request)
        values, knots = request.points[:, 0], read_knots(request)
        if knots is not None and len(knots) != 2:
            k = request.choose_k(10, 4)
            if len(knots) != k:
                raise request.error(f"with k={k} the number of knots must be 2 or {k}, not {len(knots)}.")
            return cls(require_distinct(request, knots))
        if knots is not None:
            require_covered(request, *knots)
            values = np.union1d(values, knots)
        return cls(
            spread_through(values, request.choose_k(10, 4, request.distinct + len(values) - len(request.points)))
        )

    @property
    def spline_space(self) -> SplineSpace:
        return SplineSpace(self.knots, 3, is_periodic=True)

    def evaluate(self, x: Floats) -> Floats:
        return self._pieces.periodic(x[:, 0])

    def penalties(self) -> tuple[Floats, ...]:
        return (self._pieces.roughness(2),)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 2,)

    @cached_property
    def _pieces(self) -> Piecewise:
        widths = np.diff(self.knots)[:, None]
        here = np.eye(len(widths))
        following = np.roll(here, 1, axis=1)
        steps, sums = following - here, following + here
        overlaps = sums.T @ (widths * sums) / 4 + steps.T @ (widths * steps) / 12
        curvatures = np.linalg.solve(overlaps, -steps.T @ (steps / widths))
        closed = np.arange(len(self.knots)) % len(widths)
        return cubic_pieces(self.knots, here[closed], curvatures[closed])
