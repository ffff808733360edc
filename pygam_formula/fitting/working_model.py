"""Weighted least squares, reduced to p × p sums by one pass over the rows.

This is the whole likelihood of a Gaussian model, and the working model of one step of any other.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.matrix import Design
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.likelihood import Expansion, Slopes
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.selected import SelectedEntries

# The share of a sum that rounding leaves uncertain, and of a squared number that its own rounding makes up.
_SUM_NOISE = 1e-13
_SQUARE_NOISE = 1e-30
NO_THETA = np.empty(0)


class _Sums(NamedTuple):
    expansion: Expansion
    log_weights: float
    noise: float
    loss: float


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Half the weighted sum of squared residuals, expanded around the coefficients ``centre``.

    Attributes:
        log_weights: The log-determinant of the weight matrix.
        noise: What rounding adds to the sum, so that even a perfect fit has a logarithm.
        loss: The family's own loss at the centre.
    """

    centre: Floats
    at_centre: Expansion
    nobs: int
    log_weights: float
    noise: float
    loss: float

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        value, gradient, hessian = self.at_centre
        step = coef - self.centre
        change = hessian @ step
        return Expansion(max(value + float(step @ (gradient + change / 2)), 0) + self.noise, gradient + change, hessian)

    def is_accurate_at(self, coef: Floats) -> bool:
        """False where so much of the sum at the centre cancels that it is better taken anew."""
        return self.expand(coef, NO_THETA).value > 1e-5 * self.at_centre.value

    def slopes(self, coef: Floats, theta: Floats, inverse: Inverse) -> Slopes:
        return Slopes(np.zeros_like(coef), NO_THETA, NO_THETA, np.empty((0, 0)), np.empty((0, len(coef))))

    def information(self, coef: Floats, theta: Floats) -> None:
        return None

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        return np.zeros_like(coef)

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        value = (self.log_weights - self.nobs * np.log(2 * np.pi * scale)) / 2
        return value, np.array([-self.nobs / 2]), np.zeros((1, 1))


def working_model(rows: Rows, family: Family, coef: Floats, theta: Floats = NO_THETA) -> Quadratic:
    """The least-squares problem of a scoring step from these coefficients."""
    return _quadratic(rows, coef, rows.total(partial(_sums, family, coef, theta, None)))


def first_working_model(rows: Rows, family: Family, theta: Floats, level: Floats | None = None) -> Quadratic:
    """The problem whose solution starts the iteration: to fit the family's start, or else a constant ``level``."""
    zero = np.zeros(rows.layout.size)
    return _quadratic(rows, zero, rows.total(partial(_sums, family, None, theta, level)))


def _quadratic(rows: Rows, centre: Floats, sums: _Sums) -> Quadratic:
    noise = sums.noise + _SUM_NOISE * sums.expansion.value + 1e-280
    return Quadratic(centre, sums.expansion, rows.size, sums.log_weights, noise, sums.loss)


class _Working(NamedTuple):
    """X β less the working response, and the working weights, each as (predictors, rows)."""

    errors: Floats
    weights: Floats
    eta: Floats
    loss: float


def _working(family: Family, coef: Floats | None, theta: Floats, level: Floats | None, rows: LaidOut) -> _Working:
    response, offset = rows.block.response, rows.block.offset
    eta = family.start(response) if coef is None else rows.eta(coef)
    if coef is None and not isinstance(family, ExponentialFamily):
        # At their start the curvature can vanish or turn negative, so it gives no working response.
        weights, errors, value = family.start_weights(response, eta, theta), np.zeros_like(eta), np.nan
    else:
        loss = family.loss(response, eta, theta)
        is_canonical = isinstance(family, ExponentialFamily) and family.is_canonical
        weights = loss.curvature[0] if is_canonical else family.information(response, eta, theta)[0]
        errors, value = loss.gradient / weights, float(loss.value.sum())
    if level is not None:
        errors = np.broadcast_to(-level[:, None], eta.shape)
    elif coef is None:
        errors -= eta if offset is None else eta - offset
    return _Working(errors, weights, eta, value)


def _sums(family: Family, coef: Floats | None, theta: Floats, level: Floats | None, rows: LaidOut) -> _Sums:
    errors, weights, eta, loss = working = _working(family, coef, theta, level, rows)
    noise = _SQUARE_NOISE * float(np.einsum("ai,ai,ai->", weights, eta, eta))
    log_weights = float(np.log(weights).sum())
    if (correlation := rows.block.correlation) is not None:
        expansion = _autoregressive(rows, working, _working(family, coef, theta, level, rows.before))
        loss = expansion.value if family.is_least_squares else loss
        return _Sums(expansion, log_weights - float(np.log1p(-np.square(correlation)).sum()), noise, loss)
    weighted = weights * errors
    matrix = weights[None] if len(weights) == 1 else weights * np.eye(len(weights))[:, :, None]
    value = float(np.vdot(weighted, errors)) / 2
    expansion = Expansion(value, rows.design.transpose_times(weighted), rows.design.gram(matrix))
    return _Sums(expansion, log_weights, noise, loss)


def _autoregressive(rows: LaidOut, now: _Working, before: _Working) -> Expansion:
    """The sums of the rows (√wᵢ rᵢ − ρ √wᵢ₋₁ rᵢ₋₁) / √(1 − ρ²), which AR(1) errors leave independent."""
    correlation = rows.block.correlation
    assert correlation is not None
    own = np.sqrt(now.weights / (1 - correlation**2))
    lagged = -correlation * np.sqrt(before.weights / (1 - correlation**2))
    errors = own * now.errors + lagged * before.errors
    design, earlier = rows.design, rows.before.design
    assert isinstance(design, Design)
    assert isinstance(earlier, Design)
    hessian = design.gram(own[None] ** 2) + earlier.gram(lagged[None] ** 2)
    hessian += design.symmetric_cross(earlier, (own * lagged)[None])
    gradient = design.transpose_times(own * errors) + earlier.transpose_times(lagged * errors)
    return Expansion(float(np.vdot(errors, errors)) / 2, gradient, hessian)
