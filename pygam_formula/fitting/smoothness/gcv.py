"""GCV, UBRE and GACV: smoothness by estimates of the prediction error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.base import Family
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.smoothness.criteria import Score
from pygam_formula.linalg.inverse import invert
from pygam_formula.linalg.traces import Traces


class Taylor(NamedTuple):
    """A function of the parameters that are searched for, to second order."""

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
        deviance, edf = _deviance(mode, coef_slopes), self.expected_edf(likelihood, mode, coef_slopes)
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
        """τ = rank − tr(V S), less one for each inequality that binds."""
        held = np.count_nonzero(~self.free) + (len(mode.binding.shapes.rows) if mode.binding else 0)
        return len(mode.coef) - held - traces.single.sum()

    def expected_edf(self, likelihood: Likelihood, mode: Mode, coef_slopes: Floats) -> Taylor:
        """τ with its derivatives, where V comes from the expected Hessian."""
        information = likelihood.information(mode.coef, mode.theta)
        inverse = mode.inverse if information is None else mode.bound(invert(information, mode.penalty, self.free))
        traces = mode.traces if information is None else Traces(inverse)
        gradient = traces.double.sum(axis=1) - traces.single
        hessian = np.diag(gradient) + 2 * (traces.double - traces.triple)
        by_coef = likelihood.information_by_coef(mode.coef, partial(inverse.sandwich, mode.penalty))
        edf = self.edf(traces, mode) + (mode.catching_up(by_coef) if information is None else 0)
        return Taylor(edf, gradient + by_coef @ coef_slopes, hessian)


def _deviance(mode: Mode, coef_slopes: Floats) -> Taylor:
    """At the mode the loss has the gradient −Sβ, so the deviance's derivatives need no pass over the rows."""
    pull = mode.penalty @ mode.coef
    gradient = -2 * pull @ coef_slopes
    mixed = mode.penalty.each_times(mode.inverse @ pull) @ coef_slopes
    hessian = np.diag(gradient) + 2 * (coef_slopes.T @ (mode.expansion.hessian @ coef_slopes) + mixed + mixed.T)
    return Taylor(2 * mode.expansion.value, gradient, hessian)


@dataclass(frozen=True, eq=False)
class ApproximateCrossValidation:
    """GACV, [D + 2γτP / (n − γτ)] / n, where P is Pearson's statistic."""

    rows: Rows
    family: Family
    gamma: float
    free: Bools

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float) -> Score | None:
        n, gamma = likelihood.nobs, self.gamma
        coef_slopes = -(mode.inverse @ mode.penalty.each_times(mode.coef).T)
        deviance = _deviance(mode, coef_slopes)
        edf = PredictionError(False, gamma, self.free).expected_edf(likelihood, mode, coef_slopes)
        if (spare := n - gamma * edf.value) <= 0 or deviance.value <= 0:
            return None
        pearson, by_pearson = deviance.value, deviance.gradient
        if not self.family.is_least_squares:
            pearson, by_coef = self.rows.total(partial(_pearson, self.family, mode.coef, mode.theta))
            by_pearson = by_coef @ coef_slopes
        factor, slope = 2 * gamma * edf.value / spare, 2 * gamma * n / spare**2
        total = deviance.value + factor * pearson
        gradient = (deviance.gradient + factor * by_pearson + slope * pearson * edf.gradient) / total
        # To steer by, P is taken to curve as D does.
        mixed = slope * np.outer(edf.gradient, by_pearson + gamma * pearson * edf.gradient / spare)
        hessian = (1 + factor * pearson / deviance.value) * deviance.hessian + slope * pearson * edf.hessian
        hessian = (hessian + mixed + mixed.T) / total - np.outer(gradient, gradient)
        return Score(n * np.log(total / n) / 2, n * gradient / 2, n * hessian / 2, total / n, coef_slopes)


def _pearson(family: Family, coef: Floats, theta: Floats, rows: LaidOut) -> tuple[float, Floats]:
    """Pearson's statistic, which sums each row's squared score over its information, and its gradient in β."""
    response, eta = rows.block.response, rows.eta(coef)
    loss, information = family.loss(response, eta, theta), family.information(response, eta, theta)[0]
    errors = np.where(information > 0, loss.gradient / information, 0)
    by_eta = errors * (2 * loss.curvature[0] - errors * family.information_by_eta(response, eta))
    return float(np.vdot(errors, loss.gradient)), rows.design.transpose_times(by_eta)
