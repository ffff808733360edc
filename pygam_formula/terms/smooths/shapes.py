"""Shape constraints, as linear inequalities on a cubic B-spline's coefficients.

A spline's derivative is a spline whose coefficients are scaled differences of its own (de Boor 2001, X.15), and a
spline with non-negative coefficients is non-negative. Beyond the knots the curve is straight, so it keeps its shape.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.bspline import LocalBasis
from pygam_formula.terms.smooths.builder import SmoothBuilder
from pygam_formula.terms.smooths.covariates import Covariates
from pygam_formula.terms.smooths.options import SmoothOptions, spec_error
from pygam_formula.terms.smooths.single_basis import BuildContext, basis_of, basis_smooth

_DEGREE = 3
_DEFAULT_SIZE = 10


def shaped_curve(options: SmoothOptions, data: Covariates, context: BuildContext) -> SmoothBuilder:
    (asked,), spec = options.margins, options.spec
    if len(asked.variables) > 1:
        raise spec_error(spec, "shape applies to a curve of one covariate. Give each covariate its own s().", "shape")
    if asked.bs not in ("bs", "ps"):
        raise spec_error(spec, f'shape needs B-splines, not bs="{asked.bs}". Leave bs out, or use "bs" or "ps".', "bs")
    (name,) = asked.variables
    if spec.options.get("bs") is None and name not in context.knots:
        context.model_size.check(spec, asked.k or 1)
        knots = _quantile_knots(name, asked.k, data)
        asked, context = replace(asked, k=len(knots) - _DEGREE - 1), replace(context, knots={name: knots})
    builder = basis_smooth(asked, data, context)
    basis: Any = basis_of(builder)
    if basis.degree != _DEGREE:
        raise spec_error(spec, "shape needs a cubic spline. Leave m out, or change only the penalty's order.", "m")
    return replace(builder, inequalities=_inequalities(basis, options.shape))


def _quantile_knots(name: str, k: int | None, data: Covariates) -> Floats:
    """Knots spread evenly through the distinct values, so that a skewed covariate gets detail where its data are."""
    data.require_numbers([name])
    points = data.distinct([name])
    data.require_variation([name], points)
    request = BasisRequest(points, points.mean(axis=0), k=k, label=data.spec.label, span=data.spec.span)
    size = request.choose_k(_DEFAULT_SIZE, _DEGREE + 1, len(points))
    inner = np.quantile(points, np.linspace(0, 1, size - _DEGREE + 1))
    inner[[0, -1]] = points[[0, -1], 0]
    steps = np.arange(1, _DEGREE + 1)
    return np.concatenate(
        [inner[0] - (inner[1] - inner[0]) * steps[::-1], inner, inner[-1] + (inner[-1] - inner[-2]) * steps]
    )


def _inequalities(basis: Any, shape: tuple[str, ...]) -> Floats:
    slopes = _slope_coefficients(basis)
    direction = ("increasing" in shape) - ("decreasing" in shape)
    bend = ("convex" in shape) - ("concave" in shape)
    if not bend:
        rows = direction * slopes
    else:
        rows = bend * np.diff(slopes, axis=0)
        if direction:
            # The slope is then monotone, so its sign need only be fixed at the end where it is flattest.
            rows = np.vstack([direction * slopes[0 if direction == bend else -1], rows])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _slope_coefficients(basis: Any) -> Floats:
    """The map from the coefficients to the derivative's, on knots clamped at the ends, which restrict the least."""
    local = LocalBasis(*basis.spline_space)
    coefficients = local.coefficients(lambda x: basis.evaluate(x[:, None]))
    return np.diff(coefficients, axis=0) / (local.knots[_DEGREE + 1 : -1] - local.knots[1 : -_DEGREE - 1])[:, None]
