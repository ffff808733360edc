"""Splines whose kernel is a power of the distance, which the bases ``tp``, ``ts`` and ``ds`` share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import comb, factorial
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import solve_triangular

from pygam_formula.arrays import Floats
from pygam_formula.bases import radial
from pygam_formula.bases.base import Basis
from pygam_formula.bases.lanczos import Operator, leading_eigenpairs
from pygam_formula.bases.piecewise import Piecewise
from pygam_formula.routes import takes

HIGHEST_ORDER = 8
_WORST_CONDITION = 1e7  # of the columns, scaled alike. Skewed data with k = 200 stay below it.
_FEW_KNOTS = 160  # up to which a product with the matrix itself is the quicker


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
            multiply = kernel_operator(knots[ascending, 0], order)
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
        coefficients[:, :, :rank] = kernel_pieces(knots, self.constant * self.weights, self.order)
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


def kernel_operator(knots: Floats, order: int) -> Operator:
    """Multiplication by the matrix |zᵢ − zⱼ|^(2m−1), up to a positive factor, in time linear in the sorted knots.

    An odd power of |zᵢ − zⱼ| is that of zᵢ − zⱼ, negated for j > i, and the binomial theorem separates i from j.
    """
    degree = 2 * order - 1
    if not takes("kernels", len(knots) > _FEW_KNOTS):
        distances = np.abs(knots[:, None] - knots) / (knots[-1] - knots[0])
        matrix = distances / 2
        for _ in range(degree - 1):
            matrix *= distances
        return lambda rows: rows.dot(matrix)
    # About the median, where most knots are, the expansion cancels least.
    unit = (knots - knots[len(knots) // 2]) / (knots[-1] - knots[0])
    powers = np.ones((degree + 1, len(knots)))
    for power in range(degree):
        np.multiply(powers[power], unit, out=powers[power + 1])
    cofactors = powers[::-1] * np.array([[(-1) ** power * comb(degree, power)] for power in range(degree + 1)])
    half_cofactors, ones = cofactors / 2, np.ones(degree + 1)

    def multiply(rows: Floats) -> Floats:
        sums = np.add.accumulate(rows[:, None] * powers, axis=2)
        totals = sums[:, :, -1].dot(half_cofactors)
        sums *= cofactors
        return ones @ sums - totals

    return multiply


def kernel_pieces(knots: Floats, weights: Floats, order: int) -> Floats:
    """The coefficients, laid out as in ``Piecewise``, of Σⱼ wⱼ |x − zⱼ|^(2m−1).

    Each column of weights must be orthogonal to the polynomials of degree below m, which makes its function a natural
    spline. Derivatives of order m and up then vanish outside the knots, and are integrated inward from both ends;
    the lower ones are integrated outward from the middle. Rounding errors are never carried across a wide gap to an
    outlier and back.
    """
    degree, middle = 2 * order - 1, len(knots) // 2
    jumps = 2 * weights.T
    distances = knots[middle] - knots
    halved_signs = np.where(distances >= 0, 0.5, -0.5)
    at_middle = [jumps @ (halved_signs * comb(degree, r) * distances ** (degree - r)) for r in range(order)]

    widths = knots[1:] - knots[:-1]
    taylor = np.zeros((degree + 1, len(jumps), len(knots) + 1))  # by power, function and piece
    top = taylor[degree, :, 1:-1]
    top[:, :middle] = jumps[:, :middle].cumsum(axis=1)
    top[:, middle:] = -jumps[:, :middle:-1].cumsum(axis=1)[:, ::-1]
    for power in range(degree - 1, -1, -1):
        # How this coefficient changes from each knot to the next, by Horner's rule.
        steps = top * (comb(degree, power) * widths)
        for higher in range(degree - 1, power, -1):
            steps += comb(higher, power) * taylor[higher, :, 1:-1]
            steps *= widths
        at_knots = taylor[power, :, 1:]
        if power >= order:
            at_knots[:, 1:middle] = steps[:, : middle - 1].cumsum(axis=1)
            at_knots[:, middle:-1] = -steps[:, : middle - 1 : -1].cumsum(axis=1)[:, ::-1]
        else:
            at_knots[:, middle + 1 :] = steps[:, middle:].cumsum(axis=1)
            at_knots[:, :middle] = -steps[:, middle - 1 :: -1].cumsum(axis=1)[:, ::-1]
            at_knots += at_middle[power][:, None]
            taylor[power, :, 0] = at_knots[:, 0]
    return taylor.transpose(2, 0, 1)
