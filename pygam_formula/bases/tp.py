"""``bs="tp"``: the thin plate regression spline; and ``"ts"``, the same with shrinkage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import factorial, gamma, pi
from typing import Self

import numpy as np

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats
from pygam_formula.bases import radial
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import read_m, require_moderate_scale, wrong_m
from pygam_formula.bases.polyharmonic import HIGHEST_ORDER, PolyharmonicSpline
from pygam_formula.bases.sampling import choose_knots

SHRINKAGE = 0.1


@dataclass(frozen=True, eq=False)
class ThinPlate(PolyharmonicSpline):
    """The spline of d covariates that penalises the squares of its derivatives of order m (Wood 2003).

    f(x) = Σⱼ δⱼ η(‖x − zⱼ‖) + a polynomial of degree below m, with knots zⱼ. The kernel η(r) is a multiple of
    r^(2m−d) for odd d, and of r^(2m−d) log r for even d. With m = 2 the penalty is ∫f″² for a curve, and
    ∫∫ f_xx² + 2 f_xz² + f_zz² for a surface.
    """

    unit_columns = True

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        dimension = request.points.shape[1]
        order, has_polynomials = _read_order(request, dimension)
        require_moderate_scale(request, 2 * order)
        free = radial.monomial_count(dimension, order)
        shift = np.asarray(request.means, dtype=float)
        knots = choose_knots(request, shift)
        if request.knots is not None:
            knots = np.unique(knots, axis=0)
        k = radial.choose_rank(request, knots, free + (8, 27, 100)[min(dimension, 3) - 1], free + 1)
        basis = cls.from_knots(shift, knots, k, order, 2 * order - dimension, _kernel_constant(order, dimension))
        return basis.well_conditioned() if has_polynomials else replace(basis, has_polynomials=False)

    @staticmethod
    def _null_space(columns: Floats) -> Floats:
        """Reflecting from the last row to the first gives the columns that mgcv's model matrix has."""
        return radial.complement(columns[::-1])[::-1, ::-1]


@dataclass(frozen=True, eq=False)
class ShrunkThinPlate(ThinPlate):
    """A thin plate spline whose polynomials are penalised too, so that the whole term can shrink to zero.

    The penalty's zero eigenvalues become a tenth of its least positive one (Marra and Wood 2011).
    """

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        """The polynomials always stay, since they are what shrinks."""
        return super().build(replace(request, m=None if request.m is None else request.m[:1]))

    def penalties(self) -> tuple[Floats, ...]:
        return self.scaled_penalties(np.ones(self.ranks()[0]))

    def scaled_penalties(self, factors: Floats) -> tuple[Floats, ...]:
        penalty = super().penalties()[0] * np.outer(factors, factors)
        rank = self.weights.shape[1]
        polynomials = np.arange(rank, len(penalty))
        penalty[polynomials, polynomials] = SHRINKAGE * np.abs(np.linalg.eigvalsh(penalty[:rank, :rank])).min()
        return (penalty,)

    def ranks(self) -> tuple[int, ...]:
        return (self.weights.shape[1] + self._polynomial_count,)


def _read_order(request: BasisRequest, dimension: int) -> tuple[int, bool]:
    """The order of the penalty, and whether the polynomials stay."""
    least = dimension // 2 + 1
    most = max(HIGHEST_ORDER, least + 1)
    meaning = f"a whole number from {least} to {most}, or c(m, 0) to leave out the unpenalised polynomials"
    order, polynomials = read_m(request, 2, meaning)
    order = order or (dimension + 1) // 2 + 1
    if not is_whole(order, least, most):
        raise wrong_m(request, meaning)
    return int(order), polynomials != 0


def _kernel_constant(order: int, dimension: int) -> float:
    """What makes the kernel the Green's function of the penalty (Wood 2003, section 2)."""
    half = dimension // 2
    if dimension % 2:
        return gamma(dimension / 2 - order) / (4**order * pi ** (dimension / 2) * factorial(order - 1))
    return (-1) ** (order + 1 + half) / (4**order * pi**half * factorial(order - 1) * factorial(order - half))
