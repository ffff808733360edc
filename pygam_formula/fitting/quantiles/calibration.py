"""The bandwidth h, level τ and learning rate 1/σ of the smoothed pinball loss, from the residuals of an earlier fit.

docs/methods.md derives the three rules.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import LaidOut, LocalRows
from pygam_formula.families.base import Family
from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.working_model import NO_THETA
from pygam_formula.linalg.symmetric import SelectedEntries

# The level takes out the bias that all rows share, so the bandwidth can be wider than if it had to bear that too.
_WIDENING = 1.5
# Near the median a symmetric density has no slope, and the best bandwidth no bound. This stands in for the least z².
_LEAST_SQUARED_SCORE = 0.5
# The step that leaves a row out is an approximation, which fails as the row's leverage nears 1.
_MOST_LEVERAGE = 0.8
# No row counts for more than so many typical ones in the average of the variances.
_MOST_VARIANCE = 4.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each row's error as if the fit had left it out, in units of its spread. A fit's own residuals are too small.

    Attributes:
        variances: Those of the fitted values, in the same units but for a common factor.
        edf: The effective degrees of freedom of the fit.
    """

    errors: Floats
    weights: Floats
    variances: Floats
    edf: float

    @classmethod
    def of(cls, rows: LocalRows, family: Family, mode: Mode) -> Residuals:
        blocks = rows.each(partial(_left_out, family, mode.coef, mode.inverse.selected()))
        errors, weights, variances, leverages = np.hstack(list(blocks))
        return cls(errors, weights, variances, max(float(leverages.sum()), 1.0))

    def over(self, spread: Floats | float) -> Residuals:
        return Residuals(self.errors / spread, self.weights, self.variances / spread**2, self.edf)

    def quantile(self, probability: Floats | float) -> Floats:
        return np.asarray(np.interp(probability, *self._distribution))

    @cached_property
    def _distribution(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.errors)
        shares = self.weights[order] / self.weights.sum()
        return np.cumsum(shares) - shares / 2, self.errors[order]


def _left_out(family: Family, coef: Floats, inverse: SelectedEntries, rows: LaidOut) -> Floats:
    response, eta = rows.block.response, rows.eta(coef)
    loss, variances = family.loss(response, eta, NO_THETA), rows.design.quadratic(inverse)[0, 0]
    leverages = variances * loss.curvature[0, 0]
    moves = variances * loss.gradient[0] / (1 - np.minimum(leverages, _MOST_LEVERAGE))
    return np.array([response.y - eta[0] - moves, response.weights, variances, leverages])


def effective_size(weights: Floats) -> float:
    """How many rows of equal weight would give a mean as precise."""
    shares = weights / weights.sum()
    return 1 / float(shares @ shares)


def calibrated(quantile: float, residuals: Residuals, least_bandwidth: float) -> ExtendedLogF:
    """The loss that suits errors like these."""
    bandwidth = max(_bandwidth(quantile, residuals), least_bandwidth)
    below = special.expit((residuals.quantile(quantile) - residuals.errors) / bandwidth)
    # At this level the smoothed loss is least at the residuals' own quantile.
    level = float(np.average(below, weights=residuals.weights))
    # The fitted values' posterior variances then have the same sum as their sandwich variances.
    weights, variances = residuals.weights, residuals.variances
    importance = weights * np.minimum(variances, _MOST_VARIANCE * np.median(variances[variances > 0]))
    squared_scores, curvatures = weights * (below - level) ** 2, below * (1 - below) / bandwidth
    sigma = float(importance @ squared_scores / (importance @ curvatures))
    # A response that is fitted exactly has no scores to go by.
    return ExtendedLogF(quantile, level, bandwidth, max(sigma, 1e-3 * bandwidth))


def _bandwidth(quantile: float, residuals: Residuals) -> float:
    """The h of least mean squared error for the normal distribution that is as dense as the errors at the quantile."""
    size = effective_size(residuals.weights)
    furthest = -special.ndtri(1 / (size + 2))
    score = float(np.clip(special.ndtri(quantile), -furthest, furthest))
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    standard = np.cbrt(9 * residuals.edf / (size * np.pi**4 * density * max(score**2, _LEAST_SQUARED_SCORE)))
    ends = np.clip(score + min(3 * standard, 1) * np.array([-1, 1]), -furthest, furthest)
    deviation = np.ptp(residuals.quantile(special.ndtr(ends))) / np.ptp(ends)
    return float(_WIDENING * standard * deviation)
