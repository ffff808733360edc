"""``bs="tp"``: the thin plate regression spline."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from math import comb, factorial, gamma, pi
from typing import ClassVar, Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases import natural, radial
from pygam_formula.bases.base import Basis, BasisRequest
from pygam_formula.bases.lanczos import leading_eigenpairs
from pygam_formula.bases.options import is_whole, read_m, wrong_m
from pygam_formula.bases.piecewise import Piecewise
from pygam_formula.bases.sampling import choose_knots


@dataclass(frozen=True, eq=False)
class ThinPlate(Basis):
    """The best rank-k approximation to the thin plate spline that penalises derivatives of order m (Wood 2003).

    With E ≈ UDU′ the kernel at the knots, T the polynomials of degree below m there, and Z the null space of T′U, the
    first columns are the kernels weighted by UZ, with the penalty Z′DZ. The polynomials come last, unpenalised.

    Attributes:
        shift: Subtracted from the covariates; the knots have had it subtracted.
        kernel_penalty: Z′DZ. None for one covariate, where the penalty is integrated from the spline's pieces.
        has_polynomials: False for ``m=c(2, 0)`` and the like.
    """

    dimension: ClassVar[int | None] = None
    unit_columns: ClassVar[bool] = True

    shift: Floats
    knots: Floats
    weights: Floats
    order: int
    kernel_penalty: Floats | None
    has_polynomials: bool

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        dimension = request.points.shape[1]
        order, has_polynomials = _read_order(request, dimension)
        free = radial.monomial_count(dimension, order)
        shift = np.asarray(request.means, dtype=float)
        knots = choose_knots(request, shift)
        if request.knots is not None:
            knots = np.unique(knots, axis=0)
        k = radial.choose_rank(request, knots, free + (8, 27, 100)[min(dimension, 3) - 1], free + 1)
        kernel = partial(_kernel, order, dimension)

        vectors: Floats
        if dimension == 1 and k < len(knots):
            vectors = leading_eigenpairs(natural.kernel_operator(knots[:, 0], order), len(knots), k, block=1)[1]
            vectors = vectors[:, :: (-1) ** order]
        else:
            vectors, reduced = radial.reduce_kernel(kernel, knots, k)
        # mgcv's reflections work from the last row to the first.
        null_space = radial.complement((vectors.T @ radial.monomials(knots, order))[::-1])[::-1, ::-1]
        penalty = null_space.T @ reduced @ null_space if dimension > 1 else None
        return cls(shift, knots, vectors @ null_space, order, penalty, has_polynomials)

    def evaluate(self, x: Floats) -> Floats:
        x = x - self.shift
        if self.kernel_penalty is None:
            return self._pieces(x[:, 0])
        sums = radial.kernel_sums(partial(_kernel, self.order, x.shape[1]), x, self.knots, self.weights)
        return np.hstack([sums, radial.monomials(x, self.order)]) if self.has_polynomials else sums

    def penalties(self) -> tuple[Floats, ...]:
        if self.kernel_penalty is None:
            return (self._roughness.copy(),)
        return (np.pad((self.kernel_penalty + self.kernel_penalty.T) / 2, (0, self._polynomial_count)),)

    def ranks(self) -> tuple[int, ...]:
        return (self.weights.shape[1],)

    @property
    def omits_constant(self) -> bool:
        return not self.has_polynomials

    @property
    def _polynomial_count(self) -> int:
        return radial.monomial_count(len(self.shift), self.order) if self.has_polynomials else 0

    @cached_property
    def _roughness(self) -> Floats:
        return self._pieces.roughness(self.order)

    @cached_property
    def _pieces(self) -> Piecewise:
        knots, rank = self.knots[:, 0], self.weights.shape[1]
        coefficients = np.zeros((len(knots) + 1, 2 * self.order, rank + self._polynomial_count))
        coefficients[:, :, :rank] = natural.kernel_pieces(knots, self.weights, self.order)
        origins = np.concatenate([knots[:1], knots])
        for degree in range(self._polynomial_count):
            for power in range(degree + 1):
                coefficients[:, power, rank + degree] = comb(degree, power) * origins ** (degree - power)
        return Piecewise(knots, coefficients)


def _read_order(request: BasisRequest, dimension: int) -> tuple[int, bool]:
    """The order of the penalty, and whether the polynomials stay."""
    least = dimension // 2 + 1
    most = max(radial.HIGHEST_ORDER, least + 1)
    meaning = f"a whole number from {least} to {most}, or c(m, 0) to leave out the unpenalised polynomials"
    order, polynomials = read_m(request, 2, meaning)
    order = order or (dimension + 1) // 2 + 1
    if not is_whole(order, least, most):
        raise wrong_m(request, meaning)
    return int(order), polynomials != 0


def _kernel(order: int, dimension: int, squares: Floats) -> Floats:
    """The Green's function of the penalty (Wood 2003, section 2)."""
    half = dimension // 2
    if dimension % 2:
        constant = gamma(dimension / 2 - order) / (4**order * pi ** (dimension / 2) * factorial(order - 1))
    else:
        constant = (-1) ** (order + 1 + half) / (4**order * pi**half * factorial(order - 1) * factorial(order - half))
    values = radial.power_kernel(2 * order - dimension, squares)
    values *= constant
    return values
