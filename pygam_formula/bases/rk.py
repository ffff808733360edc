"""``bs="rk"``: the cubic spline in its reproducing-kernel form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest
from pygam_formula.bases.options import ignore_options, require_distinct, sorted_knots, spread_through, warn_of_outliers


@dataclass(frozen=True, eq=False)
class ReproducingKernelSpline(Basis):
    """The functions 1, x and R(x, x*ⱼ) of x scaled to [0, 1], with the penalty R(x*ᵢ, x*ⱼ) = ∫f″² (Gu 2002).

    R(x, z) = [(z − ½)² − 1/12][(x − ½)² − 1/12]/4 − [(|x − z| − ½)⁴ − ½(|x − z| − ½)² + 7/240]/24.
    Beyond [0, 1] each function follows its tangent.

    Attributes:
        knots: The x*ⱼ, on the scale of [0, 1].
    """

    lower: float
    upper: float
    knots: Floats

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        ignore_options(request)
        warn_of_outliers(request, 1e-4)
        values, knots = request.points[:, 0], sorted_knots(request)
        lower, upper = float(values[0]), float(values[-1])
        if knots is None:
            knots = spread_through(values, request.choose_k(10, 3, request.distinct))[1:-1]
        k = replace(request, default_k=len(knots) + 2).choose_k(10, 3)
        if len(knots) != k - 2:
            raise request.error(f"with k={k} the number of knots must be {k - 2}, not {len(knots)}.")
        # R(x, 0) and R(x, 1) are the same function.
        if knots[0] < lower or knots[-1] > upper or (knots[0] == lower and knots[-1] == upper):
            raise request.error(f"the knots must lie inside the range of the data, {lower:g} to {upper:g}.")
        return cls(lower, upper, (require_distinct(request, knots) - lower) / (upper - lower))

    def evaluate(self, x: Floats) -> Floats:
        unit = (x - self.lower) / (self.upper - self.lower)
        inside = np.clip(unit, 0, 1)
        kernels = _kernel(inside, self.knots)
        outside = np.flatnonzero(unit != inside)
        kernels[outside] += (unit - inside)[outside] * _slope(inside[outside], self.knots)
        return np.hstack([np.ones_like(unit), unit, kernels])

    def penalties(self) -> tuple[Floats, ...]:
        return (np.pad(_kernel(self.knots[:, None], self.knots), (2, 0)),)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots),)


def _kernel(x: Floats, z: Floats) -> Floats:
    squares = (np.abs(x - z) - 0.5) ** 2
    return ((z - 0.5) ** 2 - 1 / 12) * ((x - 0.5) ** 2 - 1 / 12) / 4 - (squares * (squares - 0.5) + 7 / 240) / 24


def _slope(x: Floats, z: Floats) -> Floats:
    gap = np.abs(x - z) - 0.5
    return ((z - 0.5) ** 2 - 1 / 12) * (x - 0.5) / 2 - np.sign(x - z) * (4 * gap**3 - gap) / 24
