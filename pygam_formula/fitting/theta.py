"""A family's own parameters by maximum likelihood, for given coefficients and a scale of one."""

from __future__ import annotations

from functools import partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.fitting.smoothness.newton import newton_step

_MOST_PASSES = 50
_NEGLIGIBLE_GAIN = 1e-8
# The share of the log-likelihood that rounding can hide.
_NOISE = 1e-13


def likeliest_theta(rows: Rows, family: ExtendedFamily, coef: Floats, theta: Floats) -> Floats:
    """Newton's method from ``theta``, within the family's bounds. Each trial is one pass over the rows."""
    lowest, highest = family.theta_bounds()
    value, gradient, hessian = rows.total(partial(_expand, family, coef, theta))
    length = 1.0
    for _ in range(_MOST_PASSES):
        movable = ~np.where(gradient > 0, theta <= lowest, theta >= highest)
        step = length * newton_step(gradient, hessian, movable) if movable.any() else 0 * theta
        if -step @ gradient < _NEGLIGIBLE_GAIN + _NOISE * abs(value):
            break
        trial = np.clip(theta + step, lowest, highest)
        expansion = rows.total(partial(_expand, family, coef, trial))
        if expansion[0] < value:
            theta, (value, gradient, hessian), length = trial, expansion, 1.0
        else:
            length /= 4
    return theta


def _expand(family: ExtendedFamily, coef: Floats, theta: Floats, rows: LaidOut) -> tuple[float, Floats, Floats]:
    """The negative log-likelihood, with its gradient and Hessian in θ."""
    response = rows.block.response
    loss, gradient, hessian = family.loss_in_theta(response, rows.eta(coef), theta)
    peak, peak_gradient, peak_hessian = family.saturated(response, theta, 1.0)
    return loss - peak, gradient - peak_gradient[:-1], hessian - peak_hessian[:-1, :-1]
