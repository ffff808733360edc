"""Sums over the fitted rows: the deviance and the scale at once, the log-likelihood and the rest when asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.block import Block
from pygam_formula.design.partitioned.rows import PartitionedOutcomes
from pygam_formula.design.partitioned.side_sums import LeastSquaresSums
from pygam_formula.design.rows import Outcomes
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import fletcher_scale
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.settings import Settings


class Totals(NamedTuple):
    """Sums over the rows. ``on_edge`` counts those whose fitted mean is numerically at the end of its range."""

    deviance: float
    pearson: Floats
    weights: float
    weighted_y: float
    weighted_y2: float
    on_edge: int

    def scales(self, plan: Plan, x: Floats, edf: float) -> tuple[float, float]:
        """φ as mgcv reports it, and as it enters the likelihood."""
        settings, nobs = plan.settings, plan.rows.size
        searched = plan.parameters.split(x)[2] if plan.parameters.count("scale") else settings.scale
        if settings.scale is not None or not plan.family.is_exponential:
            assert searched is not None
            return searched, searched
        if nobs - edf < 1e-6:
            return np.nan, np.nan
        if searched is not None and (
            settings.is_mixed if plan.family.is_least_squares else settings.uses_working_models
        ):
            return searched, searched
        scale = max(fletcher_scale(self.pearson, nobs, edf), 1e-300)
        return scale, searched or scale


@dataclass(frozen=True)
class Goodness:
    """The measures of fit. ``r_squared`` is adjusted, and a figure that the family lacks is NaN."""

    loglik: float
    null_deviance: float
    r_squared: float


def totals_of(outcomes: Outcomes, family: Family, mode: Mode, settings: Settings) -> Totals:
    if (sums := _least_squares_sums(outcomes)) and not settings.correlation:
        deviance = 2 * mode.expansion.value
        return Totals(deviance, np.array([deviance, 0, 0]), *sums.response_sums(), 0)
    totals = outcomes.total(partial(_totals, family, mode.theta, settings.scale is None))
    if settings.correlation and family.is_least_squares:
        return totals._replace(pearson=np.array([2 * mode.expansion.value, 0, 0]))
    return totals


def _least_squares_sums(outcomes: Outcomes) -> LeastSquaresSums | None:
    """On a Dask frame, these spare a Gaussian fit every pass after the one for X′WX."""
    sums = outcomes.rows.side_sums if isinstance(outcomes, PartitionedOutcomes) else None
    return sums if isinstance(sums, LeastSquaresSums) else None


def _totals(family: Family, theta: Floats, needs_scale: bool, block: Block, eta: Floats) -> Totals:
    response = block.response
    pearson: Floats = np.zeros(3)
    deviances = family.deviance(response, eta, theta)
    if family.is_exponential and needs_scale:
        pearson = np.array([deviances.sum(), 0, 0]) if family.is_least_squares else family.pearson_sums(response, eta)
    on_edge = int(np.count_nonzero(family.on_edge(response, eta, deviances)))
    weighted = response.weights * response.y
    weights, first, second = float(response.weights.sum()), float(weighted.sum()), float(weighted @ response.y)
    return Totals(float(deviances.sum()), pearson, weights, first, second, on_edge)


def goodness_of_fit(
    outcomes: Outcomes,
    totals: Totals,
    plan: Plan,
    likelihood: Likelihood,
    theta: Floats,
    scale: float,
    edf: float,
    cross_validated: float | None,
) -> Goodness:
    """After NCV with neighbours, as in mgcv, R² takes the ``cross_validated`` sum of squares for the residuals'."""
    family, settings, nobs = plan.family, plan.settings, plan.rows.size
    if settings.scale is None:
        scale = family.likelihood_scale(scale, totals.deviance, nobs)
    with np.errstate(all="ignore"):
        if least_squares := _least_squares_sums(outcomes):
            loglik = plan.first.saturated(theta, scale)[0] - totals.deviance / (2 * scale)
            sums = least_squares.error_sums(outcomes.coef, totals.deviance)
        else:
            mean = totals.weighted_y / totals.weights
            loglik, sums = outcomes.total(partial(_sums, family, theta, scale, mean))
        if settings.correlation and family.is_least_squares:
            scale = settings.scale or totals.pearson[0] / nobs
            loglik = likelihood.saturated(theta, scale)[0] - totals.pearson[0] / (2 * scale)
        unexplained, total = sums[1] - sums[0] ** 2 / nobs
        r_squared = 1 - (cross_validated or unexplained) / total * (nobs - 1) / (nobs - edf)
        null_deviance = outcomes.null_deviance(family, theta, _null_model_has_intercept(plan))
    return Goodness(float(loglik), null_deviance, float(r_squared))


def _null_model_has_intercept(plan: Plan) -> bool:
    """As in mgcv: always, but for a least-squares model that has none and whose smoothness prediction error chose."""
    if plan.settings.is_marginal or not plan.family.is_least_squares:
        return True
    return any(not term.is_smooth and not term.covariates for term in plan.rows.layout.terms)


def _sums(family: Family, theta: Floats, scale: float, mean: float, block: Block, eta: Floats) -> tuple[float, Floats]:
    """The log-likelihood; and the sums, and sums of squares, of the weighted errors of the fit and of the mean."""
    response = block.response
    fitted = family.mean(eta, theta) if family.has_r_squared else np.nan
    errors = np.sqrt(response.weights) * np.stack([response.y - fitted, response.y - mean])
    loglik = float(family.log_likelihood(response, eta, theta, scale).sum())
    return loglik, np.stack([errors.sum(axis=1), np.square(errors).sum(axis=1)])
