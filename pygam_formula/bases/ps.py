"""``bs="ps"``: the P-spline; and ``"cp"``, its cyclic form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.bspline import HIGHEST_DEGREE, BSplineBasis, bspline_pieces, differences, place_knots
from pygam_formula.bases.options import (
    read_m,
    read_xt,
    require_covered,
    require_distinct,
    sorted_knots,
    warn_of_outliers,
    wrong_m,
)
from pygam_formula.bases.piecewise import Piecewise, PiecewiseBasis


@dataclass(frozen=True, eq=False)
class PSpline(BSplineBasis):
    """Evenly spaced B-splines, penalised by the squared differences of their coefficients (Eilers and Marx 1996).

    f(x) = Σⱼ βⱼ Bⱼ(x), with the penalty Σⱼ (Δᵐβⱼ)², where Δβⱼ = βⱼ₊₁ − βⱼ and m is ``difference_order``.
    """

    difference_order: int

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        degree, order = _read_degree_and_order(request)
        k = request.choose_k(10, max(degree, order) + 1)
        return cls(place_knots(request, k, degree), degree, order)

    def penalties(self) -> tuple[Floats, ...]:
        root = differences(self.size, self.difference_order)
        return (root.T @ root,)

    def ranks(self) -> tuple[int, ...]:
        return (self.size - self.difference_order,)


@dataclass(frozen=True, eq=False)
class CyclicPSpline(PiecewiseBasis):
    """A P-spline whose B-splines and differences wrap around, from the last knot to the first.

    f(x) = Σⱼ βⱼ Bⱼ(x), with the penalty Σⱼ (Δᵐβⱼ)², where Δβⱼ = βⱼ₊₁ − βⱼ and the last coefficient precedes the first.
    """

    is_periodic = True

    knots: Floats
    degree: int
    difference_order: int

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        degree, order = _read_degree_and_order(request)
        k = request.choose_k(10, max(degree, order + 1, 2))
        knots = sorted_knots(request)
        if knots is None:
            warn_of_outliers(request, 0.01)
            knots = request.points[[0, -1], 0]
        if len(knots) not in (2, k + 1):
            raise request.error(f"with k={k} the number of knots must be 2 or {k + 1}, not {len(knots)}.")
        require_covered(request, *require_distinct(request, knots)[[0, -1]])
        return cls(np.linspace(knots[0], knots[1], k + 1) if len(knots) == 2 else knots, degree, order)

    def penalties(self) -> tuple[Floats, ...]:
        identity = np.eye(len(self.knots) - 1)
        root = np.linalg.matrix_power(np.roll(identity, 1, axis=1) - identity, self.difference_order)
        return (root.T @ root,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 1 - min(self.difference_order, 1),)

    @cached_property
    def pieces(self) -> Piecewise:
        size, period = len(self.knots) - 1, self.knots[-1] - self.knots[0]
        before, after = self.knots[size - self.degree : size] - period, self.knots[1 : self.degree + 1] + period
        wrapped = np.eye(size)[np.arange(size + self.degree) % size]
        return bspline_pieces(np.concatenate([before, self.knots, after]), self.degree, wrapped)


def _read_degree_and_order(request: BasisRequest) -> tuple[int, int]:
    """The splines' degree, which is one more than ``m``'s first value, and the order of the differences."""
    read_xt(request, ())
    most = HIGHEST_DEGREE - 1
    meaning = f"one or two whole numbers from 0 to {most}: the degree less one, and the order of the differences"
    first, second = read_m(request, 2, meaning)
    if len(request.m or ()) == 1:
        second = first
    first, second = (2 if value is None else value for value in (first, second))
    if not (is_whole(first, 0, most) and is_whole(second, 0, most)):
        raise wrong_m(request, meaning)
    return int(first) + 1, int(second)
