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
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.base import Family
from pygam_formula.fitting.correlated_errors.sums import CorrelatedErrors, Working
from pygam_formula.fitting.likelihood import Expansion, Slopes
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SelectedEntries, SymmetricMatrix

# The share of a sum that rounding leaves uncertain, and of a squared number that its own rounding makes up.
_SUM_NOISE = 1e-13
_SQUARE_NOISE = 1e-30
_LEAST_WEIGHT = 1e-3
NO_THETA = np.empty(0)


class _Sums(NamedTuple):
    """What each block of rows adds to a ``Quadratic``."""

    expansion: Expansion
    log_weights: float
    noise: float
    loss: float
    typical_information: Floats


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Half the weighted sum of squared residuals, expanded around the coefficients ``centre``.

    Attributes:
        log_weights: The log-determinant of the weight matrix.
        noise: What rounding adds to the sum, so that even a perfect fit has a logarithm.
        loss: The family's own loss at the centre.
        typical_information: The diagonal of X′WX. In the first working model, with outlying weights cut down.
    """

    centre: Floats
    at_centre: Expansion
    nobs: int
    log_weights: float
    noise: float
    loss: float
    typical_information: Floats

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        value, gradient, hessian = self.at_centre.moved(coef - self.centre)
        return Expansion(max(value, 0) + self.noise, gradient, hessian)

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


def working_model(
    rows: Rows, family: Family, coef: Floats, theta: Floats = NO_THETA, errors: CorrelatedErrors | None = None
) -> Quadratic:
    """The least-squares problem of a scoring step from these coefficients."""
    return _quadratic(rows, coef, rows.total(partial(_sums, family, coef, theta, None, errors)))


def first_working_model(
    rows: Rows, family: Family, theta: Floats, level: Floats | None = None, errors: CorrelatedErrors | None = None
) -> Quadratic:
    """The problem whose solution starts the iteration: to fit the family's start, or else a constant ``level``."""
    zero = np.zeros(rows.layout.size)
    return _quadratic(rows, zero, rows.total(partial(_sums, family, None, theta, level, errors)))


def _quadratic(rows: Rows, centre: Floats, sums: _Sums) -> Quadratic:
    noise = sums.noise + _SUM_NOISE * sums.expansion.value + 1e-280
    return Quadratic(centre, sums.expansion, rows.size, sums.log_weights, noise, sums.loss, sums.typical_information)


def _working(family: Family, coef: Floats | None, theta: Floats, level: Floats | None, rows: LaidOut) -> Working:
    response, offset = rows.block.response, rows.block.offset
    eta = family.start(response) if coef is None else rows.eta(coef)
    if coef is None and not family.is_exponential:
        # At their start the curvature can vanish or turn negative, so it gives no working response.
        weights, errors, value = family.start_weights(response, eta, theta), np.zeros_like(eta), np.nan
    else:
        loss = family.loss(response, eta, theta)
        weights = loss.curvature[0] if family.is_canonical else family.information(response, eta, theta)[0]
        if not family.has_working_model:  # the observed curvature may stand in for the expected one
            weights = np.maximum(weights, _LEAST_WEIGHT * np.abs(weights).mean())
        errors, value = loss.gradient / weights, float(loss.value.sum())
    if level is not None:
        errors = np.broadcast_to(-level[:, None], eta.shape)
    elif coef is None:
        errors -= eta if offset is None else eta - offset
    return Working(errors, weights, eta, value)


def _sums(
    family: Family,
    coef: Floats | None,
    theta: Floats,
    level: Floats | None,
    correlated: CorrelatedErrors | None,
    rows: LaidOut,
) -> _Sums:
    errors, weights, eta, loss = working = _working(family, coef, theta, level, rows)
    noise = _SQUARE_NOISE * float(np.einsum("ai,ai,ai->", weights, eta, eta))
    log_weights = float(np.log(weights).sum())
    if correlated:
        expansion, log_det = correlated.sums(rows, working, partial(_working, family, coef, theta, level))
        loss = expansion.value if family.is_least_squares else loss
        return _Sums(expansion, log_weights - log_det, noise, loss, expansion.hessian.diagonal())
    weighted = weights * errors
    value = float(np.vdot(weighted, errors)) / 2
    expansion = Expansion(value, rows.design.transpose_times(weighted), _gram(rows, weights))
    capped = _capped(weights, rows.layout.size) if coef is None else None
    typical = expansion.hessian if capped is None else _gram(rows, capped)
    return _Sums(expansion, log_weights, noise, loss, typical.diagonal())


def _gram(rows: LaidOut, weights: Floats) -> SymmetricMatrix:
    return rows.design.gram(weights[None] if len(weights) == 1 else weights * np.eye(len(weights))[:, :, None])


def _capped(weights: Floats, n_coef: int) -> Floats | None:
    """The weights cut down to the others' size, if fewer rows than coefficients carry nearly all of them.

    However heavy, a row fixes only one direction. Yet it would swell every element of the diagonal of X′WX.
    """
    few = min(n_coef, weights.shape[1] // 10 + 1, weights.shape[1] - 1)
    if 2 * few * weights.max() < weights[0].sum():
        return None
    capped = np.minimum(weights, np.partition(weights, -few - 1)[:, -few - 1, None])
    return capped if (10 * capped.sum(axis=1) < weights.sum(axis=1)).any() else None
