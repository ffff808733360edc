"""``bs="bs"``: B-splines with penalties on their derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.bspline import HIGHEST_DEGREE, BSplineBasis, place_knots
from pygam_formula.bases.options import read_m, read_xt, require_covered, require_distinct, sorted_knots, wrong_m


@dataclass(frozen=True, eq=False)
class DerivativeSpline(BSplineBasis):
    """B-splines of any degree, with the integral of the square of each chosen derivative as a penalty.

    f(x) = Σⱼ βⱼ Bⱼ(x), with a penalty ∫f⁽ᵐ⁾(x)² dx over the inner knots' range for each m in ``derivatives``.
    """

    derivatives: tuple[int, ...]

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        read_xt(request, ())
        degree, derivatives = _read_orders(request)
        knots = sorted_knots(request)
        if knots is not None and len(knots) == 4:
            k = request.choose_k(10, degree + 3)
            return cls(_two_intervals(request, knots, k, degree), degree, derivatives)
        return cls(place_knots(request, request.choose_k(10, degree + 1), degree, "2, 4"), degree, derivatives)

    def penalties(self) -> tuple[Floats, ...]:
        return tuple(self.pieces.roughness(derivative) for derivative in self.derivatives)

    def ranks(self) -> tuple[int, ...]:
        return tuple(self.size - derivative for derivative in self.derivatives)

    def null_dimension(self) -> int:
        return min(self.derivatives)


def _read_orders(request: BasisRequest) -> tuple[int, tuple[int, ...]]:
    meaning = f"the degree, from 1 to {HIGHEST_DEGREE}, then distinct orders of derivative from 0 to the degree"
    degree, first, *others = read_m(request, max(len(request.m or ()), 2), meaning)
    if degree is None:
        degree = 3 if first is None else first + 1
    orders = [degree - 1 if first is None else first, *others]
    derivatives = tuple(int(order) for order in orders if order is not None and is_whole(order, 0, degree))
    if not is_whole(degree, 1, HIGHEST_DEGREE) or len(set(derivatives)) < len(orders):
        raise wrong_m(request, meaning)
    return int(degree), derivatives


def _two_intervals(request: BasisRequest, limits: Floats, k: int, degree: int) -> Floats:
    """Knots between the inner two limits, for a penalty that reaches to the outer two."""
    lower, inner_lower, inner_upper, upper = require_distinct(request, limits)
    require_covered(request, lower, upper)
    steps = np.arange(degree + 1) * (upper - lower) / (k - degree)
    return np.concatenate([lower - steps[::-1], np.linspace(inner_lower, inner_upper, k - degree - 1), upper + steps])
