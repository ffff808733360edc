"""A family's own parameters θ: by maximum likelihood for given coefficients, and their errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.layout import Layout
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.base import Family
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.smoothness.steps import newton_step
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.step_halving import halve_step

_MOST_STEPS = 50
_NEGLIGIBLE_GAIN = 1e-8
# The share of the log-likelihood that rounding can hide.
_NOISE = 1e-13
# With less information than this, θ has reached its limiting form, and nothing depends on it any more.
_NO_INFORMATION = 1e-6


@dataclass(frozen=True, eq=False)
class ThetaErrors:
    """What not knowing θ adds to the errors, from the joint information of θ and the coefficients β.

    Attributes:
        coef_root: The covariance of β is that given θ, plus this times its transpose.
        by_coef: The regression of θ's errors on those of β.
        root: That of the covariance of θ given β.
    """

    coef_root: Floats
    by_coef: Floats
    root: Floats

    @classmethod
    def at(cls, likelihood: Likelihood, coef: Floats, theta: Floats, inverse: Inverse, layout: Layout) -> ThetaErrors:
        """For a family whose φ is 1. ``inverse`` is the covariance of β given θ, in working coordinates."""
        slopes = likelihood.slopes(coef, theta, inverse)
        mixed, moves = slopes.gradient_by_theta, inverse @ slopes.gradient_by_theta.T
        information = slopes.value_by_theta2 - likelihood.saturated(theta, 1.0)[2][:-1, :-1]
        root, marginal_root = _inverse_root(information), _inverse_root(information - mixed @ moves)
        return cls(layout.to_model(moves @ marginal_root), -root @ root.T @ layout.gradient_to_model(mixed.T).T, root)

    def draw(self, errors: Floats, rng: np.random.Generator) -> Floats:
        """The errors of θ, (q, m), that go with (p, m) errors of the coefficients."""
        return self.by_coef @ errors + self.root @ rng.standard_normal((self.root.shape[1], errors.shape[1]))


def _inverse_root(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return vectors[:, values > _NO_INFORMATION] / np.sqrt(values[values > _NO_INFORMATION])


def likeliest_parameters(
    rows: Rows, family: Family, coef: Floats, theta: Floats, scale: float = 1.0, with_scale: bool = False
) -> tuple[Floats, float]:
    """θ and φ, of which the latter moves only ``with_scale``.

    Newton's method from the values given, within the family's bounds. Each trial is one pass over the rows.
    """
    (lowest, highest), log_scale = family.theta_bounds(), np.log(scale)
    reach = np.inf if with_scale else 0.0
    lowest, highest = np.append(lowest, log_scale - reach), np.append(highest, log_scale + reach)
    theta = np.append(theta, log_scale)
    value, gradient, hessian = rows.total(partial(_expand, family, coef, theta))

    def attempt(length: float) -> tuple[Floats, tuple[float, Floats, Floats]] | None:
        trial = np.clip(theta + length * step, lowest, highest)
        expansion = rows.total(partial(_expand, family, coef, trial))
        return (trial, expansion) if expansion[0] < value else None

    for _ in range(_MOST_STEPS):
        movable = ~np.where(gradient > 0, theta <= lowest, theta >= highest)
        step = newton_step(gradient, hessian, movable) if movable.any() else 0 * theta
        gain, negligible = -float(step @ gradient), _NEGLIGIBLE_GAIN + _NOISE * abs(value)
        if not gain > negligible or (better := halve_step(attempt, negligible / gain)) is None:
            break
        theta, (value, gradient, hessian) = better
    return theta[:-1], float(np.exp(theta[-1]))


def _expand(family: Family, coef: Floats, x: Floats, rows: LaidOut) -> tuple[float, Floats, Floats]:
    """The negative log-likelihood, with its gradient and Hessian in x = (θ, log φ)."""
    response, theta, scale = rows.block.response, x[:-1], np.exp(x[-1])
    loss, gradient, hessian = family.loss_in_theta(response, rows.eta(coef), theta)
    # A derivative of loss/φ in log φ only changes its sign.
    gradient, hessian = np.append(gradient, -loss), np.pad(hessian, (0, 1))
    hessian[-1] = hessian[:, -1] = -gradient
    saturated, saturated_gradient, saturated_hessian = family.saturated(response, theta, scale)
    return loss / scale - saturated, gradient / scale - saturated_gradient, hessian / scale - saturated_hessian
