"""``bs="ds"``: the Duchon spline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pygam_formula.arguments import is_whole
from pygam_formula.bases import radial
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import read_m, require_moderate_scale, wrong_m
from pygam_formula.bases.polyharmonic import HIGHEST_ORDER, PolyharmonicSpline
from pygam_formula.bases.sampling import choose_knots


@dataclass(frozen=True, eq=False)
class DuchonSpline(PolyharmonicSpline):
    """A thin plate spline of order m whose penalty weights each frequency by its power 2s (Duchon 1977).

    f(x) = Σⱼ δⱼ η(‖x − zⱼ‖) + a polynomial of degree below m. For d covariates, η(r) = ±r^(2m+2s−d), times log r if
    that power is even. The penalty is ∫‖τ‖^2s ‖F(τ)‖² dτ, where F is the Fourier transform of f's mth derivatives.

    Attributes:
        unit_columns: Set only where the kernel's columns would swamp the constant, as it changes the scale of ``sp``.
    """

    unit_columns: bool = False

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        dimension = request.points.shape[1]
        order, exponent = _read_orders(request, dimension)
        require_moderate_scale(request, max(exponent + 1, order))
        free = radial.monomial_count(dimension, order)
        shift = np.asarray(request.means, dtype=float)
        knots = choose_knots(request) - shift
        k = radial.choose_rank(request, knots, free + (10, 30, 100)[min(dimension, 3) - 1], free + 1)
        # ±r^p or ±r^p log r, with the sign that makes the penalty positive
        constant = (-1) ** (exponent // 2 + 1) * (1.0 if exponent % 2 else 0.5)
        basis = cls.from_knots(shift, knots, k, order, exponent, constant)
        return replace(basis, unit_columns=request.spread**exponent > 1e7).well_conditioned()


def _read_orders(request: BasisRequest, dimension: int) -> tuple[int, int]:
    """m, and the kernel's exponent 2m + 2s − d."""
    half = f"{dimension / 2:g}"
    meaning = (
        f"c(m, s), with m a whole number from 1 to {HIGHEST_ORDER}, s a multiple of 0.5 "
        f"strictly between -{half} and {half}, and m + s above {half}"
    )
    order, power = read_m(request, 2, meaning)
    order = 2 if order is None else order
    if power is None:
        power = max(0, (dimension + 1) / 2 - order)  # the least that makes the function continuous
    valid = is_whole(order, 1, HIGHEST_ORDER) and is_whole(2 * power, 1 - dimension, dimension - 1)
    if not valid or 2 * (order + power) <= dimension:
        raise wrong_m(request, meaning)
    return int(order), int(2 * (order + power)) - dimension
