"""GCV, UBRE and ordinary cross-validation: smoothness by estimates of the prediction error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.smoothness.criteria import Score
from pygam_formula.linalg.inverse import invert
from pygam_formula.linalg.selected import SelectedEntries
from pygam_formula.linalg.symmetric import SymmetricMatrix
from pygam_formula.linalg.traces import Traces


class _Taylor(NamedTuple):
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

    def _expected_edf(self, likelihood: Likelihood, mode: Mode, coef_slopes: Floats) -> _Taylor:
        """τ with its derivatives, where V comes from the expected Hessian."""
        information = likelihood.information(mode.coef, mode.theta)
        inverse = mode.inverse if information is None else invert(information, mode.penalty, self.free)
        traces = mode.traces if information is None else Traces(inverse)
        gradient = traces.double.sum(axis=1) - traces.single
        hessian = np.diag(gradient) + 2 * (traces.double - traces.triple)
        gradient += likelihood.information_by_coef(mode.coef, partial(inverse.sandwich, mode.penalty)) @ coef_slopes
        return _Taylor(self.edf(traces, mode), gradient, hessian)


def _deviance(mode: Mode, coef_slopes: Floats) -> _Taylor:
    """At the mode the loss has the gradient −Sβ, so the deviance's derivatives need no pass over the rows."""
    pull = mode.penalty @ mode.coef
    gradient = -2 * pull @ coef_slopes
    mixed = mode.penalty.each_times(mode.inverse @ pull) @ coef_slopes
    hessian = np.diag(gradient) + 2 * (coef_slopes.T @ (mode.expansion.hessian @ coef_slopes) + mixed + mixed.T)
    return _Taylor(2 * mode.expansion.value, gradient, hessian)


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Ordinary cross-validation for least squares, Σ wᵢ rᵢ² / (1 − hᵢ)² / n, steered by the Hessian of GCV."""

    rows: Rows
    free: Bools

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score | None:
        gcv = PredictionError(False, 1.0, self.free)(likelihood, mode, scale)
        total, by_coef, by_inverse = self.rows.total(partial(_left_out, mode.coef, mode.inverse.selected()))
        if gcv is None or not np.isfinite(total):
            return None
        total += 1e-13 * mode.expansion.value  # so that even a perfect fit has a logarithm
        gradient = by_coef @ gcv.coef_slopes - mode.traces.with_each_sandwich(by_inverse)
        n = likelihood.nobs
        return Score(n * np.log(total / n) / 2, n * gradient / (2 * total), gcv.hessian, total / n, gcv.coef_slopes)


def _left_out(coef: Floats, inverse: SelectedEntries, rows: LaidOut) -> tuple[float, Floats, SymmetricMatrix]:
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
