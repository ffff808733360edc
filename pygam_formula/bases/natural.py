"""The kernel |x − z|^(2m−1) of one covariate, by prefix sums: no large matrix of distances is formed."""

from __future__ import annotations

from math import comb

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.lanczos import Operator
from pygam_formula.routes import takes

_FEW_KNOTS = 160  # up to which a product with the matrix itself is the quicker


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
