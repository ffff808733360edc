"""The first and second derivatives of a term, per unit of the raw covariate.

Each column of the model matrix is differenced on five points, which is exact for a cubic piece. The step is a small
share of the distance over which the data, or the transformation, change there: wide enough to drown no digit in
rounding, and narrow enough that few stencils straddle a knot.
"""

from __future__ import annotations

from dataclasses import replace
from math import factorial
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Frame
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.bands import Band
from pygam_formula.inference.effects.grids import Axis, Domain
from pygam_formula.inference.effects.partial_effects import Effect, points_of
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows, TermRows
from pygam_formula.terms.boundaries import bounded_margins

_OFFSETS = np.arange(5)
_STEP = 2.0**-11  # of the range, where the data are spread evenly
_LEAST_STEP = 2.0**-18
_NONLINEARITY = 2.0**-7  # the share by which the derivative of a transformation may change over a step
_ROUNDING = 2.0**-48  # of a column's values


def derivatives(
    domain: Domain, band: Band, order: int = 1, data: Any = None, n: int | None = None, wrt: str | None = None
) -> Effect:
    require_one_of("order", int(order) if isinstance(order, np.integer) else order, (1, 2))
    axis = varied_axis(domain, wrt)
    if order == 2 and any(axis.label in margin.variables for margin in bounded_margins(domain.terms[0])):
        raise GAMError(
            f"{domain.terms[0].label} is a soap film, interpolated linearly within the cells of its grid, so it has no "
            f"second derivative along {axis.name}. Use order=1."
        )
    points, rows = points_of(domain, data, n)
    x = np.asarray(points[axis.label])
    step = step_sizes(domain.fitted, axis, x)
    centre = _centres(axis, x, step)
    weights = _stencils(order)[centre] / step[:, None] ** order

    def shifted(offset: int) -> Frame:
        return domain.variables(points.with_columns({axis.label: x + (offset - centre) * step}))

    samples = [ModelRows.of(domain.fitted, domain.terms, shifted(offset)).parts for offset in _OFFSETS.tolist()]
    parts = tuple(_differenced(each, weights) for each in zip(*samples, strict=True))
    estimates = band.around(Estimates.of(domain.fitted, ModelRows(points.size, parts)))
    return Effect.of(domain, domain.variables(points), estimates, rows)


def varied_axis(domain: Domain, wrt: str | None) -> Axis:
    label, names = domain.terms[0].label, [axis.name for axis in domain.quantities]
    if not names:
        raise GAMError(f"{label} does not vary along a number, so it has no derivative. Use partial_effect.")
    if wrt is None and len(names) > 1:
        raise GAMError(
            f"{label} has a derivative along each of {', '.join(names)}. Choose one, as in wrt={names[0]!r}."
        )
    require_one_of("wrt", names[0] if wrt is None else wrt, names)
    return domain.quantities[0 if wrt is None else names.index(wrt)]


def step_sizes(fitted: Fitted, axis: Axis, x: Floats) -> Floats:
    """Steps for differences at x: powers of two, so that the points are exact however far from zero they lie."""
    marks = np.unique(axis.quantiles)
    width = marks[-1] - marks[0] or 1.0
    around = np.clip(np.searchsorted(marks, x)[:, None] + np.array([-2, 1]), 0, len(marks) - 1)
    nearby = np.diff(marks[around], axis=1)[:, 0] * len(marks) / 3
    step = np.clip(_STEP * nearby, _LEAST_STEP * width, _STEP * width)
    if axis.variable in fitted.covariate_summaries.get().monotone:
        inwards = np.where(x < marks[0] + width / 2, step, -step)
        step = _within_transformation(Domain(fitted, (), (axis,)), axis, x, inwards)
    return 2.0 ** np.floor(np.log2(np.maximum(step, 4 * np.spacing(np.abs(x)))))


def _within_transformation(domain: Domain, axis: Axis, x: Floats, inwards: Floats) -> Floats:
    """Shorten the steps until the transformed variable moves little over one, and almost linearly."""
    allowed, here = _STEP * np.ptp(domain.transformed(axis, axis.quantiles)), domain.transformed(axis, x)
    for _ in range(3):
        inwards = inwards * allowed / np.maximum(np.abs(domain.transformed(axis, x + inwards) - here), allowed)
    first, second = np.diff([here, *(domain.transformed(axis, x + count * inwards) for count in (1, 2))], axis=0)
    nonlinearity = np.abs(second - first) / np.maximum(np.abs(first), 1e-300)
    return np.abs(inwards) / np.clip(nonlinearity / _NONLINEARITY, 1, 32)


def _centres(axis: Axis, x: Floats, step: Floats) -> Ints:
    """Where each point lies in its stencil, which stays within the data: beyond them a spline is no longer cubic."""
    low, high = axis.quantiles[[0, -1]]
    centre = np.where((x >= low) & (x - 2 * step < low), 0, 2)
    return np.where((x <= high) & (x + 2 * step > high), 4, centre)


def _stencils(order: int) -> Floats:
    """For each position of the point, the weights that give the derivative of the quartic through the five."""
    powers = (_OFFSETS - _OFFSETS[:, None])[:, None, :] ** _OFFSETS[:, None]
    return np.linalg.inv(powers)[:, :, order] * factorial(order)


def _differenced(samples: tuple[TermRows, ...], weights: Floats) -> TermRows:
    """The finite differences of the basis. Those within rounding error are zero, so a line has no curvature."""
    values = np.stack([each.values for each in samples], axis=1)
    derivative = np.einsum("is,isk->ik", weights, values - values[:, 2:3])
    rounding = _ROUNDING * np.einsum("is,isk->ik", np.abs(weights), np.abs(values))
    parts = [each.known for each in samples if each.known is not None]
    known = np.einsum("is,si->i", weights, parts) if parts else None
    return replace(samples[0], values=np.where(np.abs(derivative) <= rounding, 0.0, derivative), known=known)
