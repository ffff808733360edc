"""The criteria that choose smoothness: REML, ML, GCV, UBRE and OCV.

Each is a function of u = (log λ, θ, log φ), of which it uses the leading part, and is put on the scale of a
log-likelihood so that one tolerance serves all. Gradients are exact (Wood 2011; Wood, Pya and Säfken 2016). Hessians
hold the working weights fixed: they are exact for least squares, and otherwise good enough to steer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.fitting.inverse import Traces, invert
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.linalg.arrow import Arrow


class Score(NamedTuple):
    """A criterion with its derivatives, the figure that mgcv reports for it, and dβ/du."""

    value: float
    gradient: Floats
    hessian: Floats
    reported: float
    coef_slopes: Floats


class Criterion(Protocol):
    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float, /) -> Score | None:
        """None where the criterion is undefined."""


@dataclass(frozen=True, eq=False)
class MarginalLikelihood:
    """Minus the Laplace approximation to the log marginal likelihood.

    REML integrates over all the coefficients; ML over the ``penalised`` ones alone.
    """

    restricted: bool
    gamma: float
    free: Bools
    penalised: Bools

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score:
        penalty, m = mode.penalty, len(mode.penalty.penalties)
        inverse = mode.inverse if self.restricted else invert(mode.expansion.hessian, penalty, self.penalised)
        slopes, traces = likelihood.slopes(mode.coef, mode.theta, inverse.arrow()), Traces(inverse, penalty)
        mixed = np.vstack([penalty.each_times(mode.coef), slopes.gradient_by_theta])
        coef_slopes = -(mode.inverse @ mixed.T)

        # The penalised loss at its mode, over φ.
        halves = penalty.each_size(mode.coef) / 2
        value, first = mode.expansion.value + halves.sum(), np.concatenate([halves, slopes.value_by_theta])
        gradient = np.append(first, -value)
        hessian = np.zeros((len(gradient),) * 2)
        hessian[:-1, :-1] = mixed @ coef_slopes
        hessian[:m, :m] += np.diag(halves)
        hessian[m:-1, m:-1] += slopes.value_by_theta2
        hessian[-1] = hessian[:, -1] = -gradient

        saturated, saturated_gradient, saturated_hessian = likelihood.saturated(mode.theta, scale)
        value = (value / scale - saturated) / self.gamma
        gradient, hessian = gradient / (scale * self.gamma), hessian / (scale * self.gamma)
        gradient[m:] -= saturated_gradient / self.gamma
        hessian[m:, m:] -= saturated_hessian / self.gamma

        # (log|H + S| − log|S|₊) / 2, and the flat prior on what is not penalised.
        unpenalised = np.count_nonzero(self.free & ~self.penalised) if self.restricted else 0
        value += (inverse.log_det - unpenalised * np.log(2 * np.pi * scale / self.gamma)) / 2
        gradient += np.concatenate([traces.single - penalty.gradient, slopes.trace_by_theta, [-unpenalised]]) / 2
        gradient[:-1] += slopes.trace_by_coef @ coef_slopes / 2
        hessian[:m, :m] += (np.diag(traces.single) - traces.double - penalty.hessian) / 2
        return Score(value, gradient, hessian, value, coef_slopes)


class _Smooth(NamedTuple):
    """A function of log λ, to second order."""

    value: float
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True, eq=False)
class PredictionError:
    """GCV, n D / (n − γτ)²; or where the scale is known UBRE, D/n + 2γτφ/n − φ. D is the deviance and τ the edf."""

    known_scale: bool
    gamma: float
    free: Bools

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score | None:
        n, gamma = likelihood.nobs, self.gamma
        coef_slopes = -(mode.inverse @ mode.penalty.each_times(mode.coef).T)
        deviance, edf = _deviance(mode, coef_slopes), self._expected_edf(likelihood, mode, coef_slopes)
        if self.known_scale:
            value = deviance.value / (2 * scale) + gamma * edf.value
            gradient = deviance.gradient / (2 * scale) + gamma * edf.gradient
            hessian = deviance.hessian / (2 * scale) + gamma * edf.hessian
            return Score(value, gradient, hessian, scale * (2 * value / n - 1), coef_slopes)
        spare = n - gamma * edf.value
        if spare <= 0 or deviance.value <= 0:
            return None
        by_deviance, by_edf = deviance.gradient / deviance.value, gamma * edf.gradient / spare
        hessian = (deviance.hessian / deviance.value - np.outer(by_deviance, by_deviance)) / 2
        hessian += gamma * edf.hessian / spare + np.outer(by_edf, by_edf)
        gcv = n * deviance.value / spare**2
        return Score(n * np.log(gcv) / 2, n * (by_deviance / 2 + by_edf), n * hessian, gcv, coef_slopes)

    def edf(self, traces: Traces, mode: Mode) -> float:
        """τ = rank − tr(V S)."""
        return len(mode.coef) - np.count_nonzero(~self.free) - traces.single.sum()

    def _expected_edf(self, likelihood: Likelihood, mode: Mode, coef_slopes: Floats) -> _Smooth:
        """τ with its derivatives, where V comes from the expected Hessian."""
        information = likelihood.information(mode.coef, mode.theta)
        inverse = mode.inverse if information is None else invert(information, mode.penalty, self.free)
        traces = Traces(inverse, mode.penalty)
        gradient = traces.double.sum(axis=1) - traces.single
        hessian = np.diag(gradient) + 2 * (traces.double - traces.triple)
        gradient += likelihood.information_by_coef(mode.coef, traces.sandwich) @ coef_slopes
        return _Smooth(self.edf(traces, mode), gradient, hessian)


def _deviance(mode: Mode, coef_slopes: Floats) -> _Smooth:
    """At the mode the loss has the gradient −Sβ, so the deviance's derivatives need no pass over the rows."""
    pull = mode.penalty @ mode.coef
    gradient = -2 * pull @ coef_slopes
    mixed = mode.penalty.each_times(mode.inverse @ pull) @ coef_slopes
    hessian = np.diag(gradient) + 2 * (coef_slopes.T @ (mode.expansion.hessian @ coef_slopes) + mixed + mixed.T)
    return _Smooth(2 * mode.expansion.value, gradient, hessian)


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Ordinary cross-validation for least squares, Σ wᵢ rᵢ² / (1 − hᵢ)² / n, steered by the Hessian of GCV."""

    rows: Rows
    free: Bools

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score | None:
        gcv = PredictionError(False, 1.0, self.free)(likelihood, mode, scale)
        total, by_coef, by_inverse = self.rows.total(partial(_left_out, mode.coef, mode.inverse.arrow()))
        if gcv is None or not np.isfinite(total):
            return None
        total += 1e-13 * mode.expansion.value  # so that even a perfect fit has a logarithm
        gradient = by_coef @ gcv.coef_slopes - Traces(mode.inverse, mode.penalty).with_each_sandwich(by_inverse)
        n = likelihood.nobs
        return Score(n * np.log(total / n) / 2, n * gradient / (2 * total), gcv.hessian, total / n, gcv.coef_slopes)


def _left_out(coef: Floats, inverse: Arrow, rows: LaidOut) -> tuple[float, Floats, Arrow]:
    """The sum of squared leave-one-out errors, and its derivatives in β and in V."""
    response = rows.block.response
    spare = 1 - response.weights * rows.design.quadratic(inverse)[0]
    errors = (rows.eta(coef) - response.y) / spare
    squares = response.weights * errors**2
    return (
        float(squares.sum()) if spare.min() > 1e-10 else np.inf,
        rows.design.transpose_times(2 * response.weights * errors / spare),
        rows.design.gram((2 * response.weights * squares / spare)[None]),
    )
