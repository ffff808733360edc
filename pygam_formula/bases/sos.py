"""``bs="sos"``: the spline on the sphere."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import factorial, pi
from typing import ClassVar, Self

import numpy as np
from scipy.special import spence

from pygam_formula.arguments import is_whole
from pygam_formula.arrays import Floats
from pygam_formula.bases import radial
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import read_m, wrong_m
from pygam_formula.bases.sampling import choose_knots
from pygam_formula.errors import DataError


@dataclass(frozen=True, eq=False)
class SphereSpline(radial.KernelBasis):
    """An isotropic spline of latitude and longitude, in degrees. Its knots are points of the unit sphere in space.

    f(x) = Σⱼ δⱼ R(x, zⱼ) + a constant, with the penalty Σᵢⱼ δᵢ δⱼ R(zᵢ, zⱼ). By default that is the integral of f's
    squared Laplacian over the sphere, and R = [1 − π²/6 + Li₂(cos²(θ/2))] / 4π at points an angle θ apart.

    Attributes:
        kind: ``m``: 0 for Wendelberger's (1981) second-order spline, 1 to 4 for Wahba's (1981) pseudo-splines,
            and −1 or −2 for a Duchon spline of the chord, with a penalty on second or first derivatives.
    """

    dimension: ClassVar[int | None] = 2
    unit_columns = True

    kind: int

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        meaning = "a whole number from -2 to 4"
        kind = read_m(request, 1, meaning)[0] or 0
        if not is_whole(kind, -2, 4):
            raise wrong_m(request, meaning)
        latitudes = request.points[:, 0]
        if len(beyond := latitudes[np.abs(latitudes) > 90]):
            raise DataError(
                f"{request.label} takes latitude first and then longitude, in degrees, but {len(beyond):,} points have "
                f"a latitude beyond ±90, such as {beyond[0]:g}."
            )
        knots = _in_space(choose_knots(request))
        order = 2 if kind == -1 else 1
        k = radial.choose_rank(request, knots, 50, max(radial.monomial_count(3, order) + 1, 3))
        vectors, reduced = radial.reduce_kernel(partial(_kernel, int(kind)), knots, k)
        null_space = radial.complement(vectors.T @ radial.monomial_columns(knots, order))
        return cls(np.zeros(3), knots, vectors @ null_space, null_space.T @ reduced @ null_space, order, int(kind))

    def kernel(self, squares: Floats) -> Floats:
        return _kernel(self.kind, squares)

    def evaluate(self, x: Floats) -> Floats:
        return super().evaluate(_in_space(x))

    def column_sizes(self, values: Floats) -> Floats:
        """Standard deviations, and one for the constant."""
        sizes = values.std(axis=0, ddof=1)
        return np.where(sizes > 0, sizes, 1)


def _in_space(degrees: Floats) -> Floats:
    latitude, longitude = np.radians(degrees.T)
    radius = np.cos(latitude)
    return np.column_stack([radius * np.sin(longitude), radius * np.cos(longitude), np.sin(latitude)])


def _kernel(kind: int, squared_chords: Floats) -> Floats:
    if kind == -2:
        return radial.power_kernel(1, -1, squared_chords)
    if kind == -1:
        return radial.power_kernel(2, 1 / (16 * pi), squared_chords)
    if kind == 0:
        return (1 - pi**2 / 6 + spence(squared_chords / 4)) / (4 * pi)
    return (_wahba_integral(kind, squared_chords) - 1 / (kind + 1)) / (2 * pi * factorial(kind))


def _wahba_integral(order: int, squared_chords: Floats) -> Floats:
    """∫₀¹ (1 − h)^m / √(1 − 2h cos θ + h²) dh, by the recurrence in m that integration by parts gives."""
    chords = np.sqrt(squared_chords)
    previous = np.log1p(2 / np.maximum(chords, 1e-100))
    current = 1 - chords + squared_chords / 2 * previous
    for m in range(2, order + 1):
        previous, current = current, (1 + squared_chords * ((m - 0.5) * current - (m - 1) * previous)) / m
    return current
