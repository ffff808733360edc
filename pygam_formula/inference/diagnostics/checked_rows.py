"""The residuals that ``check()`` tests, and what a test of them finds.

A fit draws its residuals in, and most where a group has few rows. Residuals at one draw of the coefficients from their
posterior are free of that: if the model is right, they are distributed as the errors are. So one set of tests serves
smooths and random effects alike, with no refit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.response import Response, are_whole
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.residuals import at_positions, residuals_of
from pygam_formula.inference.prediction.linear_predictor import predictors

MOST_ROWS = 5000
#: The size of each test. A model meets about six, which leaves 2% of 5% for the k-index and autocorrelation.
TEST_SIZE = 0.005

# A draw is not trusted in a row where it misses the quadratic approximation by this much log-likelihood.
_NOT_QUADRATIC = 1.0


class Finding(NamedTuple):
    """The outcome of one check: neither ``advice`` nor a reason that it was ``skipped``, if all is well."""

    topic: str
    advice: str | None = None
    skipped: str | None = None


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """At most ``MOST_ROWS`` of the rows of positive weight.

    Attributes:
        drawn: Their linear predictors at the draw.
        residuals: At the draw, with a variance of 1 and with any correlation of the errors taken out.
        are_normal: Whether those are quantile residuals, and so normal. If not, they are Pearson's or the deviance's.
        places: The coordinates of spatially correlated errors.
    """

    fitted: Fitted
    rows: Observations
    drawn: Floats
    residuals: Floats
    are_normal: bool
    places: Floats | None

    @classmethod
    def of(cls, fitted: Fitted, rows: Observations, rng: np.random.Generator) -> CheckedRows:
        used, series, family = rows.response.used_rows, rows.series, fitted.family
        chosen = np.sort(rng.choice(len(used), min(len(used), MOST_ROWS), replace=False))
        sample = at_positions(rows, used[chosen])
        if series:  # whitening needs each row's neighbours
            drawn = _drawn_predictors(fitted, rows, rng)
            values = residuals_of(fitted, replace(rows, eta=drawn), "normalized")[used[chosen]] / np.sqrt(fitted.scale)
            places = None if series.positions is None or series.positions.shape[1] < 2 else series.positions[chosen]
            return cls(fitted, sample, drawn[:, used[chosen]], values, family.is_least_squares, places)
        are_normal = _has_quantile_residuals(fitted, sample.response)
        kind = "quantile" if are_normal else "pearson" if family.has_variance else "deviance"
        drawn = _drawn_predictors(fitted, sample, rng)
        values = residuals_of(fitted, replace(sample, eta=drawn), kind, rng)
        return cls(fitted, sample, drawn, values if are_normal else values / np.sqrt(fitted.scale), are_normal, None)

    @property
    def response(self) -> Response:
        return self.rows.response

    @property
    def trials(self) -> Floats | None:
        """What makes each row's response a count: 1, or a proportion's number of trials. None for a measurement."""
        return _trials(self.fitted, self.response)


def _trials(fitted: Fitted, response: Response) -> Floats | None:
    if fitted.family.second_column == "failures":
        return np.ones(len(response.y)) if response.is_binary and response.trials is None else response.sizes
    return np.ones(len(response.y)) if fitted.family.is_count else None


def _has_quantile_residuals(fitted: Fitted, response: Response) -> bool:
    """Counts have none if they are fractions, or if a scale makes their likelihood a quasi-likelihood."""
    family, trials = fitted.family, _trials(fitted, response)
    if family.is_survival or not response.is_one_number:
        return family.has_likelihood
    is_whole = trials is None or (fitted.scale == 1 and are_whole(np.append(response.y * trials, trials), 1e-3).all())
    return bool(is_whole and family.can_simulate(response))


def _drawn_predictors(fitted: Fitted, rows: Observations, rng: np.random.Generator) -> Floats:
    """Rows keep their fitted values where the posterior is far from normal, as it is in a run of zeros."""
    family, eta = fitted.family, rows.eta
    if family.has_partial_likelihood or family.fits_quantile:
        return eta
    deviation = fitted.conditional.get().draw(rng, 1)[:, 0]
    drawn = family.within_range(eta, eta + predictors(replace(fitted, coef=deviation), fitted.terms, rows.frame))
    if family.is_least_squares:
        return drawn
    step, (before, after) = drawn - eta, (family.loss(rows.response, each, fitted.theta) for each in (eta, drawn))
    quadratic = (before.gradient * step).sum(axis=0) + np.einsum("an,abn,bn->n", step, before.curvature, step) / 2
    return np.where(np.abs(after.value - before.value - quadratic) < _NOT_QUADRATIC * fitted.scale, drawn, eta)
