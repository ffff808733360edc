"""``bs="cp"``: the cyclic P-spline."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import Basis, BasisRequest, SplineSpace
from pygam_formula.bases.bspline import bspline_pieces
from pygam_formula.bases.options import read_knots, require_covered, require_distinct, warn_of_outliers
from pygam_formula.bases.piecewise import Piecewise
from pygam_formula.bases.ps import read_degree_and_order


@dataclass(frozen=True, eq=False)
class CyclicPSpline(Basis):
    """A P-spline whose B-splines and differences wrap around, from the last knot to the first.

    f(x) = Σⱼ βⱼ Bⱼ(x), with the penalty Σⱼ (Δᵐβⱼ)², where Δβⱼ = βⱼ₊₁ − βⱼ and the last coefficient precedes the first.
    """

    knots: Floats
    degree: int
    difference_order: int

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        degree, order = read_degree_and_order(request)
        k = request.choose_k(10, max(degree, order + 1, 2))
        knots = read_knots(request)
        if knots is None:
            warn_of_outliers(request, 0.01)
            knots = request.points[[0, -1], 0]
        if len(knots) not in (2, k + 1):
            raise request.error(f"with k={k} the number of knots must be 2 or {k + 1}, not {len(knots)}.")
        require_covered(request, *require_distinct(request, knots)[[0, -1]])
        return cls(np.linspace(knots[0], knots[1], k + 1) if len(knots) == 2 else knots, degree, order)

    @property
    def spline_space(self) -> SplineSpace:
        return SplineSpace(self.knots, self.degree, is_periodic=True)

    def evaluate(self, x: Floats) -> Floats:
        return self._pieces.periodic(x[:, 0])

    def penalties(self) -> tuple[Floats, ...]:
        identity = np.eye(len(self.knots) - 1)
        root = np.linalg.matrix_power(np.roll(identity, 1, axis=1) - identity, self.difference_order)
        return (root.T @ root,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 1 - min(self.difference_order, 1),)

    @cached_property
    def _pieces(self) -> Piecewise:
        size, period = len(self.knots) - 1, self.knots[-1] - self.knots[0]
        before, after = self.knots[size - self.degree : size] - period, self.knots[1 : self.degree + 1] + period
        wrapped = np.eye(size)[np.arange(size + self.degree) % size]
        return bspline_pieces(np.concatenate([before, self.knots, after]), self.degree, wrapped)
