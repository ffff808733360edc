"""Splines whose kernel is a power of the distance, which the bases ``tp``, ``ts`` and ``ds`` share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import comb, factorial
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import solve_triangular

from pygam_formula.arrays import Floats
from pygam_formula.bases import natural, radial
from pygam_formula.bases.base import Basis
from pygam_formula.bases.lanczos import leading_eigenpairs
from pygam_formula.bases.piecewise import Piecewise

HIGHEST_ORDER = 8
_WORST_CONDITION = 1e7  # of the columns, scaled alike. Skewed data with k = 200 stay below it.


@dataclass(frozen=True, eq=False)
class PolyharmonicSpline(Basis):
    """The best rank-k approximation to a spline with a knot at every point (Wood 2003).

    With E ≈ UDU′ the kernel at the knots, T the polynomials of degree below m there, and Z the null space of T′U, the
    first columns are the kernels weighted by UZ, with the penalty Z′DZ. The polynomials come last, unpenalised.
    Of one covariate these are natural splines, which are evaluated, and their penalty integrated, piece by piece.

    Attributes:
        shift: Subtracted from the covariates; the knots have had it subtracted.
        exponent, constant: Those of the kernel, ``radial.power_kernel``.
        kernel_penalty: Z′DZ; None for one covariate.
        trends: For one covariate, the coefficients of the polynomials added to the penalised columns, if any.
        has_polynomials: False for ``m=c(2, 0)`` and the like.
    """

    dimension: ClassVar[int | None] = None

    shift: Floats
    knots: Floats
    weights: Floats
    order: int
    exponent: int
    constant: float
    kernel_penalty: Floats | None
    trends: Floats | None = None
    has_polynomials: bool = True

    @classmethod
    def from_knots(cls, shift: Floats, knots: Floats, k: int, order: int, exponent: int, constant: float) -> Self:
        polynomials = radial.monomial_columns(knots, order)
        if knots.shape[1] > 1:
            vectors, reduced = radial.reduce_kernel(partial(radial.power_kernel, exponent, constant), knots, k)
            null_space = cls._null_space(vectors.T @ polynomials)
            return cls(
                shift, knots, vectors @ null_space, order, exponent, constant, null_space.T @ reduced @ null_space
            )

        ascending = knots[:, 0].argsort(kind="stable")
        if k == len(knots):
            weights = cls._null_space(polynomials)[ascending]
        else:
            multiply = natural.kernel_operator(knots[ascending, 0], order)
            vectors = leading_eigenpairs(multiply, len(knots), k, block=1)[1][:, :: 1 if constant > 0 else -1]
            weights = vectors @ cls._null_space(vectors.T @ polynomials[ascending])
        return cls(shift, knots[ascending], weights, order, exponent, constant, None)

    @staticmethod
    def _null_space(columns: Floats) -> Floats:
        return radial.complement(columns)

    def well_conditioned(self) -> Self:
        """The same functions and penalty, in orthogonal columns if these are all but dependent.

        At a wild outlier every column is so large that they differ only in their last digits.
        """
        basis = self
        for _ in range(3):  # Each pass gains at most the precision of the arithmetic.
            if basis.kernel_penalty is not None or not _is_ill_conditioned(basis._pieces.coefficients[1:, 0]):
                break
            basis = basis._orthogonalised()
        return basis

    def _orthogonalised(self) -> Self:
        values = np.roll(self._pieces.coefficients[1:, 0], self.order, axis=1)  # the polynomials first
        knots = self.knots[:, 0]
        # Householder's method keeps the digits of small rows if the large ones come first.
        triangle = np.linalg.qr(values[np.argsort(-np.abs(knots - np.median(knots)))], mode="r")
        if not np.diag(triangle).all():
            return self
        trends, mixing = np.split(solve_triangular(triangle, np.eye(len(triangle)))[:, self.order :], [self.order])
        if self.trends is not None:
            trends += self.trends @ mixing
        return replace(self, weights=self.weights @ mixing, trends=trends)

    def evaluate(self, x: Floats) -> Floats:
        x = x - self.shift
        if self.kernel_penalty is None:
            return self._pieces(x[:, 0])
        kernel = partial(radial.power_kernel, self.exponent, 1)
        sums = radial.kernel_sums(kernel, x, self.knots, self.constant * self.weights)
        return np.hstack([sums, radial.monomial_columns(x, self.order)]) if self.has_polynomials else sums

    def penalties(self) -> tuple[Floats, ...]:
        if self.kernel_penalty is None:
            return (self._roughness / self._jump,)
        return (np.pad((self.kernel_penalty + self.kernel_penalty.T) / 2, (0, self._polynomial_count)),)

    def ranks(self) -> tuple[int, ...]:
        return (self.weights.shape[1],)

    @property
    def is_costly(self) -> bool:
        return self.kernel_penalty is not None

    @property
    def omits_constant(self) -> bool:
        return not self.has_polynomials

    @property
    def _polynomial_count(self) -> int:
        return radial.monomial_count(len(self.shift), self.order) if self.has_polynomials else 0

    @property
    def _jump(self) -> float:
        """The size of the step in the kernel's last derivative: one for a thin plate spline."""
        return 2 * factorial(self.exponent) * abs(self.constant)

    @cached_property
    def _roughness(self) -> Floats:
        return self._pieces.roughness(self.order)

    @cached_property
    def _pieces(self) -> Piecewise:
        knots, rank = self.knots[:, 0], self.weights.shape[1]
        coefficients = np.zeros((len(knots) + 1, 2 * self.order, rank + self._polynomial_count))
        coefficients[:, :, :rank] = natural.kernel_pieces(knots, self.constant * self.weights, self.order)
        origins = np.concatenate([knots[:1], knots])
        for degree in range(self._polynomial_count):
            for power in range(degree + 1):
                coefficients[:, power, rank + degree] = comb(degree, power) * origins ** (degree - power)
        if self.trends is not None:
            coefficients[:, :, :rank] += coefficients[:, :, rank:] @ self.trends
        return Piecewise(knots, coefficients)


def _is_ill_conditioned(values: Floats) -> bool:
    products = values.T @ values
    scales = products.diagonal() ** -0.5
    spectrum = np.linalg.eigvalsh(products * scales * scales[:, None])
    return bool(spectrum[0] * _WORST_CONDITION**2 < spectrum[-1])
