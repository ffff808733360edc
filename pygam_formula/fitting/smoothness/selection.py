"""Smoothness selection: where the search starts, what it minimises, and its restarts from other minima."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import Rows
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.fitting.barrier import ends_of_range
from pygam_formula.fitting.correlated_errors.sums import CorrelatedErrors
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.penalty import penalties_of, penalty_sources
from pygam_formula.fitting.pirls import Mode, Pirls
from pygam_formula.fitting.rank import free_columns
from pygam_formula.fitting.ridge import RIDGE_SHARE, Ridge
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.criteria import Criterion
from pygam_formula.fitting.smoothness.gcv import ApproximateCrossValidation, PredictionError
from pygam_formula.fitting.smoothness.initial import first_log_sp
from pygam_formula.fitting.smoothness.ncv.criterion import NeighbourhoodCrossValidation
from pygam_formula.fitting.smoothness.ncv.neighbourhoods import Neighbourhoods
from pygam_formula.fitting.smoothness.ncv.steps import GatheredRows
from pygam_formula.fitting.smoothness.newton import Search, minimise
from pygam_formula.fitting.smoothness.objective import Objective, Parameters, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood
from pygam_formula.fitting.smoothness.restarts import off_plateau, restart_point
from pygam_formula.fitting.starting_values import StartingValues
from pygam_formula.fitting.working_model import NO_THETA, Quadratic, first_working_model, working_model
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.progress import Progress

# How far a log smoothing parameter may move from its start. By then the penalty is nothing, or everything.
_LOG_SP_RANGE = 25.0
# A warm start goes no further above the usual one, since a search that starts where the criterion is flat stays there.
_WARM_START_RANGE = 10.0


@dataclass(frozen=True, eq=False)
class Solution:
    """How the search for smoothing parameters ended, and the criterion that it minimised."""

    objective: Objective
    search: Search


class SmoothnessSelection:
    """The search for one model's smoothing parameters, on whichever likelihood or working model it is given.

    Attributes:
        theta: The family's own parameters θ, at their start or as fREML last estimated them.
        ends: The finite ends of the linear predictor's range, if it has any.
        first: The working model at the family's starting values.
        free: False for the coefficients that others make redundant, which stay at zero.
        ridge: The diagonal of the faint ridge of ridge.py.
        log_sp: The first log smoothing parameters; ``penalty`` is the total penalty there.
        bounds: The lowest and highest values of the search's parameters.
    """

    errors: CorrelatedErrors | None = None

    def __init__(
        self,
        rows: Rows,
        family: Family,
        settings: Settings,
        theta: Floats,
        progress: Progress,
        neighbourhoods: Neighbourhoods | None = None,
    ) -> None:
        self.neighbourhoods = neighbourhoods
        self.rows, self.family, self.settings, self.theta, self.progress = rows, family, settings, theta, progress
        self.sources, self.penalties = penalty_sources(rows.layout), penalties_of(rows.layout)
        searched_scale = None if settings.searches_scale(family) else settings.scale or 1.0
        # A working model knows nothing of θ, so fREML estimates it between searches.
        n_theta = 0 if settings.uses_working_models else len(theta)
        self.parameters = Parameters.of([penalty for _, penalty in self.sources], n_theta, searched_scale)
        self.ends = ends_of_range(family)
        # Correlated errors and PQL have only working models, so no exact criterion could take over at the boundary.
        self.stops_at_boundary = bool(self.ends) and not (self.errors or settings.is_pql)
        self.first = first_working_model(rows, family, theta, errors=self.errors)
        gram = self.first.at_centre.hessian
        if not (gram.is_finite() and np.isfinite(self.first.at_centre.value)):
            raise FitError("The data's sums of squares overflow. Rescale the largest variables, or the response.")
        self.free = free_columns(gram.dense, self.penalties.penalised, rows.layout.positions)
        information = self.first.typical_information
        self.ridge = information * ~self.penalties.penalised * (0 if family.is_least_squares else RIDGE_SHARE)
        if n_angles := len(self.penalties) - len(self.sources):
            self.parameters = self.parameters.with_angles(n_angles)
        log_sp = first_log_sp(information, self.penalties, self.parameters, rows.layout, settings.is_marginal)
        lowest_sp = log_sp - _LOG_SP_RANGE
        if any(least := [penalty.least_sp for _, penalty in self.sources]):
            floors = np.log((self.parameters.sharing[: len(least)].T * least).max(axis=1))
            log_sp, lowest_sp = np.maximum(log_sp, floors), np.maximum(lowest_sp, floors)
        start, warm = log_sp.copy(), settings.control.warm_start
        if len(warm) == len(log_sp) - n_angles:
            start[: len(warm)] = warm
        self.start_from(np.clip(start, lowest_sp, log_sp + _WARM_START_RANGE), theta)
        lowest, highest = family.theta_bounds() if n_theta else (NO_THETA, NO_THETA)
        join = self.parameters.join
        self.bounds = join(lowest_sp, lowest, -np.inf), join(log_sp + _LOG_SP_RANGE, highest, np.inf)

    @cached_property
    def starts(self) -> StartingValues:
        return StartingValues(self.rows, self.family, self.theta, self.minimum_of)

    def pirls(self, likelihood: Likelihood) -> Pirls:
        limit, scale = self.settings.control.max_inner_iterations, self.settings.scale
        return Pirls(likelihood, self.free, limit, scale, stops_at_boundary=self.stops_at_boundary)

    def start_from(self, log_sp: Floats, theta: Floats, coef: Floats | None = None) -> None:
        """Begin the next search at these parameters, and at these coefficients if they are given."""
        self.log_sp, self.theta, self.first_coef = log_sp, theta, coef
        self.searched_theta = theta[: self.parameters.n_theta]
        self.penalty = TotalPenalty(self.penalties, self.parameters.sharing @ log_sp + self.parameters.fixed)

    def working_model(self, coef: Floats, ridge: Ridge) -> Quadratic:
        quadratic = working_model(self.rows, self.family, coef, self.theta, self.errors)
        return replace(quadratic, at_centre=ridge.added_to(quadratic.at_centre, coef))

    def search(self, likelihood: Likelihood, coef: Floats, x: Floats | None = None) -> Solution:
        return self.restarted(self.descend(likelihood, coef, x))

    def descend(
        self, likelihood: Likelihood, coef: Floats, x: Floats | None, stage: str = "", tolerance: float = 0.0
    ) -> Solution:
        """To the nearest minimum: from the first parameters, or from the ``x`` that suited another working model."""
        objective = self._objective(likelihood, coef)
        start = None if x is None else objective.at(x, coef)
        if start and (moved := off_plateau(objective, start)) and (moved.x >= self.bounds[0]).all():
            start = moved
        may_be_minimum = self.settings.control.warm_start or not len(self.bounds[0])
        start = start or self._first_point(objective if may_be_minimum else objective.roughly(np.inf), coef)
        return self.minimise(objective, start, stage, tolerance)

    def restarted(self, solution: Solution, stage: str = "") -> Solution:
        while solution.search.converged:
            point = restart_point(solution.objective, solution.search.point, self.log_sp)
            if point is None or (point.x < self.bounds[0]).any():
                break
            further = self.minimise(solution.objective, point, stage)
            solution = replace(further, search=further.search.after(solution.search))
        return solution

    def minimise(self, objective: Objective, start: Point, stage: str, tolerance: float = 0.0) -> Solution:
        """Newton's method from this point. With a ``tolerance`` for the gradient, only as far as a rough answer."""

        def on_step(step: int) -> None:
            self.progress.stage(stage or f"Choosing smoothness, step {step}")

        control = replace(self.settings.control, tolerance=max(tolerance, self.settings.control.tolerance))
        search = minimise(objective, start, self.bounds, control, on_step, is_rough=tolerance > 0, with_slack=True)
        if search.point.mode.is_rough:
            start = objective.at(search.point.x, search.point) or self._first_point(objective, start.mode.coef)
            control = replace(control, max_iterations=control.max_iterations - search.iterations)
            search = minimise(objective, start, self.bounds, control, on_step).after(search)
        return Solution(objective, search)

    def _objective(self, likelihood: Likelihood, coef: Floats) -> Objective:
        return Objective(self.pirls(likelihood), self._criterion(), self.penalties, self.parameters)

    def _criterion(self) -> Criterion:
        settings = self.settings
        if settings.is_marginal:
            return MarginalLikelihood(settings.method != "ML", settings.gamma, self.free, self.penalties.penalised)
        if settings.is_ncv or settings.method == "OCV":
            given = self.neighbourhoods
            gathered = GatheredRows.of(self.rows, given, self.family.n_predictors) if given else None
            return NeighbourhoodCrossValidation(self.rows, self.family, settings, self.free, gathered)
        if settings.criterion == "GACV":
            assert isinstance(self.family, ExponentialFamily)
            return ApproximateCrossValidation(self.rows, self.family, settings.gamma, self.free)
        return PredictionError(settings.scale is not None, settings.gamma, self.free)

    def _first_point(self, objective: Objective, coef: Floats) -> Point:
        """With few rows the first smoothing parameters can leave no degrees of freedom; then try larger ones."""
        log_scale = 0.0
        if self.parameters.scale is None and (mode := objective.pirls(self.penalty, self.theta, [coef])):
            coef, log_scale = mode.coef, np.log(2 * mode.penalised_loss / self.rows.size)
            x = self.parameters.join(self.log_sp, self.searched_theta, log_scale)
            if np.isfinite(log_scale) and (point := objective.at_mode(x, mode)):
                return point
        for boost in range(0, 21, 2):
            if point := objective.at(self.parameters.join(self.log_sp + boost, self.searched_theta, log_scale), coef):
                return point
        if isinstance(objective.criterion, NeighbourhoodCrossValidation) and self.settings.is_ncv:
            raise objective.criterion.undefined_error()
        unpenalised = np.count_nonzero(self.free & ~self.penalties.penalised)
        cure = (
            "Use fewer terms." if self.settings.is_marginal else 'Use fewer terms, a smaller gamma, or method="REML".'
        )
        raise FitError(
            f"{self.settings.method} is undefined for this model, which has {unpenalised} unpenalised coefficients "
            f"and {self.rows.size} rows: some rows are fitted exactly whatever the smoothness. {cure}"
        )

    def minimum_of(self, quadratic: Quadratic) -> Floats:
        mode = self.pirls(quadratic)(self.penalty, self.theta, [])
        assert isinstance(mode, Mode)
        return mode.coef
