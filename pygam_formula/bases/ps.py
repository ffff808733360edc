"""``bs="ps"``: the P-spline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.bspline import HIGHEST_DEGREE, BSplineBasis, differences, place_knots
from pygam_formula.bases.options import read_m, read_xt, wrong_m


@dataclass(frozen=True, eq=False)
class PSpline(BSplineBasis):
    """Evenly spaced B-splines, penalised by the squared differences of their coefficients (Eilers and Marx 1996).

    f(x) = Σⱼ βⱼ Bⱼ(x), with the penalty Σⱼ (Δᵐβⱼ)², where Δβⱼ = βⱼ₊₁ − βⱼ and m is ``difference_order``.
    """

    difference_order: int

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        degree, order = read_degree_and_order(request)
        k = request.choose_k(10, max(degree, order) + 1)
        return cls(place_knots(request, k, degree), degree, order)

    def penalties(self) -> tuple[Floats, ...]:
        root = differences(self.size, self.difference_order)
        return (root.T @ root,)

    def ranks(self) -> tuple[int, ...]:
        return (self.size - self.difference_order,)


def read_degree_and_order(request: BasisRequest) -> tuple[int, int]:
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
