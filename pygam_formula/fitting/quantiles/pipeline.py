"""From rows to fitted quantiles: a preliminary fit, then calibration and refitting in turn until they agree."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import is_number
from pygam_formula.arrays import Bools, Floats
from pygam_formula.design.block import Block
from pygam_formula.design.rows import LaidOut, LocalRows
from pygam_formula.design.source import LocalSource, usable_rows
from pygam_formula.errors import DataError, FormulaError, GAMError
from pygam_formula.families.exponential.gaussian import gaussian
from pygam_formula.families.extended.log_f import ExtendedLogF, SpreadResponse, spread_of
from pygam_formula.fitting.pipeline import KEPT_MATRIX, explaining_singularity, layout_of, read_rows, terms_of
from pygam_formula.fitting.plan import Plan, plan_fit
from pygam_formula.fitting.quantiles.calibration import Residuals, calibrated
from pygam_formula.fitting.quantiles.spread import fit_spread
from pygam_formula.fitting.quantiles.warnings import Ties, warn_of_extremes, warn_of_ties
from pygam_formula.fitting.results.estimate import fitted_model
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.selection import Solution
from pygam_formula.fitting.solver import solve
from pygam_formula.fitting.specification import Specification
from pygam_formula.fitting.working_model import NO_THETA
from pygam_formula.linalg.inverse import damped_inverse
from pygam_formula.progress import Progress

# Calibration has settled when neither log h nor log σ moves by more. One round is usual, but gross outliers throw the
# preliminary fit far off, and take several.
_SETTLED, _MOST_ROUNDS = 0.25, 10
# The tolerance of a search whose fit serves only for its residuals.
_ROUGH = 0.2
# How far from the usual start a log smoothing parameter may begin. Further out the criterion is flat.
_WARM_RANGE = 8.0


@dataclass(frozen=True, eq=False)
class _Start:
    """What a fit hands to the next. The preliminary fit's smoothing parameters are on another scale, and are not."""

    residuals: Residuals
    coef: Floats
    log_sp: Floats | None = None


@dataclass(frozen=True, eq=False)
class _QuantileSolver:
    """Fits any quantile to one design. ``spread`` is that of the rows' responses."""

    rows: LocalRows
    settings: Settings
    progress: Progress
    least_bandwidth: float
    spread: Floats | float = 1.0

    def preliminary(self) -> _Start:
        """The least-squares fit, which takes one pass over the rows."""
        family, settings = gaussian(), replace(self._rough, scale=None)
        mode = solve(plan_fit(self.rows, family, settings, self.progress)).search.point.mode
        return _Start(Residuals.of(self.rows, family, mode), mode.coef)

    def calibrate(self, quantile: float, start: _Start) -> tuple[ExtendedLogF, _Start]:
        """The calibrated loss, and a rough fit of a loss very like it."""
        family = calibrated(quantile, start.residuals, self.least_bandwidth)
        for _ in range(_MOST_ROUNDS):
            point = self.search(family, start, self._rough).search.point
            start = _Start(Residuals.of(self.rows, family, point.mode).over(self.spread), point.mode.coef, point.x)
            before, family = family, calibrated(quantile, start.residuals, self.least_bandwidth)
            if np.abs(np.log([family.bandwidth / before.bandwidth, family.sigma / before.sigma])).max() < _SETTLED:
                break
        return family, start

    def search(self, family: ExtendedLogF, start: _Start, settings: Settings) -> Solution:
        plan = plan_fit(self.rows, family, settings, self.progress)
        if start.log_sp is None:
            plan = plan.starting_at(start.coef + self._shift(plan, family, start.residuals))
        else:
            plan = plan.starting_at(
                start.coef, sp=np.clip(start.log_sp, plan.log_sp - _WARM_RANGE, plan.log_sp + _WARM_RANGE)
            )
        return solve(plan)

    def _shift(self, plan: Plan, family: ExtendedLogF, residuals: Residuals) -> Floats:
        """The change of coefficients that best moves a fit to the quantile of its residuals."""
        inverse, _ = damped_inverse(plan.first.at_centre.hessian, plan.penalty, plan.free)
        return residuals.quantile(family.quantile) * (inverse @ self.rows.total(partial(_spread_sums, family)))

    @property
    def _rough(self) -> Settings:
        return replace(self.settings, control=replace(self.settings.control, tolerance=_ROUGH))


def _spread_sums(family: ExtendedLogF, rows: LaidOut) -> Floats:
    """X′W times the spread."""
    response = rows.block.response
    weights = family.start_weights(response, family.start(response), NO_THETA)
    return rows.design.transpose_times(weights * spread_of(response))


def fit_quantiles(
    specification: Specification, data: Any, progress: Progress, subset: Bools | None = None
) -> list[Fitted]:
    """A fit for each quantile, in increasing order. A second formula is that of the spread."""
    quantiles, settings = _checked_quantiles(specification.quantile), specification.settings()
    training = read_rows(specification, data, subset)
    if len(specification.formula) > 2 or any(each.shared_by for each in training.spec.predictors):
        raise FormulaError(
            'qgam takes one formula for the quantile and at most one for the spread: ["y ~ s(x)", "~ s(x)"].'
        )
    if (weights := training.weights) is not None:
        training = replace(training, weights=weights / weights[weights > 0].mean())
    source = LocalSource(training.with_predictors(slice(1)), ExtendedLogF(), progress, KEPT_MATRIX)
    layout = layout_of(terms_of(specification, source, progress), source, settings)
    observed, used, rows = source.observed, usable_rows(source.observed).response, source.rows(layout)
    assert isinstance(rows, LocalRows)
    if rows.size < 2:
        raise DataError("Quantiles cannot be estimated from 1 row. Give more rows of positive weight.")
    ties = Ties.of(used.y)
    warn_of_ties(ties, training.spec.response)
    warn_of_extremes(quantiles, used.weights)

    with explaining_singularity():
        solver = _QuantileSolver(rows, settings, progress, ties.least_bandwidth)
        start = solver.preliminary()
        if len(specification.formula) > 1:
            # Residuals from the median, which outliers cannot drag about as they do the mean.
            median = solver.calibrate(0.5, start)[1]
            spread = fit_spread(
                specification, training.with_predictors(slice(1, 2)), median.residuals, ties.least_bandwidth, progress
            )
            observed, start = _with_spread(observed, spread), _Start(median.residuals.over(spread), median.coef)
            rows.release()
            solver = replace(
                solver, rows=LocalRows([usable_rows(observed)], layout, KEPT_MATRIX, progress), spread=spread
            )
        # Concluding lets go of the design, so all the searches come first.
        searches = [solver.search(*solver.calibrate(quantile, start), settings) for quantile in quantiles]
        return [
            fitted_model(solution, replace(specification, quantile=quantile), source, observed)
            for quantile, solution in zip(quantiles, searches, strict=True)
        ]


def _with_spread(observed: Block, spread: Floats) -> Block:
    """``spread`` is for the rows of positive weight."""
    response, everywhere = observed.response, np.ones(observed.size)
    everywhere[response.used_rows] = spread
    return replace(observed, response=SpreadResponse(response.y, response.weights, spread=everywhere))


def _checked_quantiles(given: Any) -> list[float]:
    """The quantiles, checked and in increasing order."""
    values = list(given) if pd.api.types.is_list_like(given) else [np.asarray(given).item()]
    if not values or not all(is_number(value) and 0 < value < 1 for value in values):
        raise GAMError(
            f"quantile must be a number strictly between 0 and 1, such as 0.9, or a list of them, not {given!r:.80}."
        )
    # So that np.arange(0.1, 1, 0.1) gives a model under the key 0.3.
    quantiles = sorted(min(float(f"{float(value):.14g}"), float(np.nextafter(1, 0))) for value in values)
    if len(set(quantiles)) < len(quantiles):
        raise GAMError(f"quantile repeats a value: {given!r:.80}. Give each once.")
    return quantiles
