"""From rows and a family to the end of the search: least squares, the exact criterion, or its fast approximation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import Rows
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.fitting.barrier import Boundary, BoundaryReached, ends_of_range
from pygam_formula.fitting.correlated_errors.sums import CorrelatedErrors
from pygam_formula.fitting.likelihood import Likelihood, RowLikelihood
from pygam_formula.fitting.penalty import penalties_of, penalty_sources
from pygam_formula.fitting.pirls import MOST_OVERSHOOTS, Mode, Pirls
from pygam_formula.fitting.rank import free_columns
from pygam_formula.fitting.ridge import RIDGE_SHARE, Ridge, RidgedLikelihood
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.shapes import Shapes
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
from pygam_formula.fitting.starting_values import StartingValues, range_error
from pygam_formula.fitting.theta import likeliest_parameters
from pygam_formula.fitting.working_model import NO_THETA, Quadratic, first_working_model, working_model
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.progress import Progress
from pygam_formula.step_halving import halve_step

# How far a log smoothing parameter may move from its start. By then the penalty is nothing, or everything.
_LOG_SP_RANGE = 25.0
# A warm start goes no further above the usual one, since a search that starts where the criterion is flat stays there.
_WARM_START_RANGE = 10.0
# fREML has converged when a step gains less log-likelihood than this.
_FREML_CONVERGED = 1e-6
# While a step of fREML still gains much, its search may leave a gradient of this share of the gain, up to a limit.
_ROUGH_SHARE, _ROUGHEST = 1e-4, 0.1
# Scoring gives a mean this near the boundary so much weight that it could not leave again.
_PINNED = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """How the search for smoothing parameters ended, and the criterion that it minimised."""

    objective: Objective
    search: Search


class Solver:
    """Fits one model: chooses the way to its smoothing parameters, and holds what every way needs.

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
        return StartingValues(self.rows, self.family, self.theta, self._minimum_of)

    def solve(self) -> Solution:
        if self.family.is_least_squares:
            return self._least_squares()
        coef = self.starts.from_scoring_step(self.first) if self.first_coef is None else self.first_coef
        ridge = Ridge(coef, self.ridge)
        if self.settings.uses_working_models:
            return self._on_working_models(coef, ridge)
        likelihood = RidgedLikelihood(RowLikelihood(self.rows, self.family), ridge)
        try:
            return self._search(likelihood, coef)
        except FitError:
            mode = self.pirls(likelihood)(self.penalty, self.theta, [coef])
            if mode is None or mode.expansion.value > 0 or self.settings.scale is not None or len(self.theta):
                raise
        # A perfect fit's deviance has no logarithm, but its working model's sum of squares has.
        return self._on_working_models(coef, ridge)

    def constrained(self, solution: Solution, shapes: Shapes) -> tuple[Mode, float | None]:
        """The best fit of the required shapes, at the smoothness that suited the unconstrained one.

        A shape that binds leaves more variation about the fit, so an extended family's θ and φ are then estimated
        anew, in turn with the coefficients. That φ is returned too; otherwise None.
        """
        free, family = solution.search.point.mode, self.family
        mode = self._within_shapes(solution, shapes, free)
        if not isinstance(family, ExtendedFamily) or (shapes.rows @ free.coef >= 0).all():
            return mode, None
        scale, with_scale = self.parameters.split(solution.search.point.x)[2], self.settings.scale is None
        for _ in range(self.settings.control.max_inner_iterations):
            theta, scale = likeliest_parameters(self.rows, family, mode.coef, mode.theta, scale, with_scale)
            if np.array_equal(theta, mode.theta):
                return mode, scale
            mode = self._within_shapes(solution, shapes, replace(mode, theta=theta))
        return replace(mode, converged=False), scale

    def _within_shapes(self, solution: Solution, shapes: Shapes, free: Mode) -> Mode:
        """P-IRLS under the constraints, from the coefficients of ``free`` and at its θ."""
        likelihood = solution.objective.pirls.likelihood
        if isinstance(likelihood, Quadratic) and not self.family.is_least_squares and not self.errors:
            ridge = Ridge(free.coef, self.ridge)
            likelihood = RidgedLikelihood(RowLikelihood(self.rows, self.family), ridge)
        pirls = replace(self.pirls(likelihood), projection=shapes.project)
        nearest = shapes.project(free.coef, free.inverse)
        if mode := pirls(free.penalty, free.theta, [nearest]):
            return mode
        flat = np.where(shapes.rows.any(axis=0), 0, self.starts.constant)
        if mode := pirls(free.penalty, free.theta, [flat]):
            return mode
        raise range_error(self.family)

    def pirls(self, likelihood: Likelihood) -> Pirls:
        limit, scale = self.settings.control.max_inner_iterations, self.settings.scale
        return Pirls(likelihood, self.free, limit, scale, stops_at_boundary=self.stops_at_boundary)

    def start_from(self, log_sp: Floats, theta: Floats, coef: Floats | None = None) -> None:
        """Begin the next search at these parameters, and at these coefficients if they are given."""
        self.log_sp, self.theta, self.first_coef = log_sp, theta, coef
        self.searched_theta = theta[: self.parameters.n_theta]
        self.penalty = TotalPenalty(self.penalties, self.parameters.sharing @ log_sp + self.parameters.fixed)

    def _least_squares(self) -> Solution:
        """One pass over the rows; one more whenever the residuals prove tiny beside what was summed."""
        quadratic = self.first
        coef = self._minimum_of(quadratic)
        if not quadratic.is_accurate_at(coef):
            quadratic = working_model(self.rows, self.family, coef, errors=self.errors)
        solution = self._search(quadratic, coef)
        for _ in range(3):
            point = solution.search.point
            if quadratic.is_accurate_at(point.mode.coef):
                break
            quadratic = working_model(self.rows, self.family, point.mode.coef, errors=self.errors)
            solution = self._search(quadratic, point.mode.coef, point.x)
        return solution

    def _on_working_models(self, coef: Floats, ridge: Ridge) -> Solution:
        """Choose the smoothing parameters anew for each step's least-squares problem (Wood, Goude and Shaw 2015)."""
        quadratic, x, limit = self._working_model(coef, ridge), None, self.settings.control.max_inner_iterations
        scale = self.settings.scale or 2 * quadratic.loss / self.rows.size
        overshoots, gain = 0, np.inf
        for step in range(1, limit + 1):
            if isinstance(self.family, ExtendedFamily) and len(self.theta):
                self.theta, scale = likeliest_parameters(
                    self.rows, self.family, coef, self.theta, scale, self.settings.scale is None
                )
                quadratic = self._working_model(coef, ridge)
            stage = f"Step {step}"
            solution = self._descend(quadratic, coef, x, stage, min(_ROUGH_SHARE * gain, _ROUGHEST))
            if self._gain(quadratic, solution.search.point) < _FREML_CONVERGED:
                # Early working models are far from the likelihood, and their other minima would only mislead.
                solution = self._restarted(self._minimise(solution.objective, solution.search.point, stage), stage)
            x, mode = solution.search.point.x, solution.search.point.mode
            if (gain := self._gain(quadratic, solution.search.point)) < _FREML_CONVERGED:
                break
            if self.stops_at_boundary:
                overshoots += not self.starts.is_in_range(mode.coef)
                if overshoots >= MOST_OVERSHOOTS:
                    raise BoundaryReached
            coef, quadratic = self._halve(quadratic, mode.coef - coef, mode.penalty, ridge)
        if self.stops_at_boundary and (step == limit or self._is_pinned(mode.coef)):
            raise BoundaryReached
        point = replace(solution.search.point, mode=replace(mode, theta=self.theta))
        search = Search(point, step, solution.search.gradient, solution.search.converged and step < limit)
        return replace(solution, search=search)

    def _gain(self, quadratic: Quadratic, point: Point) -> float:
        """The log-likelihood that the step from the working model's centre to this point is expected to gain."""
        change = point.mode.coef - quadratic.centre
        gain = change @ (quadratic.at_centre.hessian @ change) + point.mode.penalty.size(change)
        return float(gain / self.parameters.split(point.x)[2])

    def _halve(self, now: Quadratic, step: Floats, penalty: TotalPenalty, ridge: Ridge) -> tuple[Floats, Quadratic]:
        to_beat = now.loss + penalty.size(now.centre) / 2

        def attempt(length: float) -> tuple[Floats, Quadratic] | None:
            coef = now.centre + length * step
            trial = self._working_model(coef, ridge)
            value = trial.loss + penalty.size(coef) / 2
            # Under correlated errors the steps descend no loss of the family's, and need only stay in its range.
            is_good = value <= to_beat + 1e-8 * abs(to_beat) or (self.errors and np.isfinite(value))
            return (coef, trial) if is_good else None

        return halve_step(attempt) or (now.centre, now)

    def _working_model(self, coef: Floats, ridge: Ridge) -> Quadratic:
        quadratic = working_model(self.rows, self.family, coef, self.theta, self.errors)
        return replace(quadratic, at_centre=ridge.added_to(quadratic.at_centre, coef))

    def _search(self, likelihood: Likelihood, coef: Floats, x: Floats | None = None) -> Solution:
        return self._restarted(self._descend(likelihood, coef, x))

    def _descend(
        self, likelihood: Likelihood, coef: Floats, x: Floats | None, stage: str = "", tolerance: float = 0.0
    ) -> Solution:
        """To the nearest minimum: from the first parameters, or from the ``x`` that suited another working model."""
        objective = self._objective(likelihood, coef)
        start = None if x is None else objective.at(x, coef)
        if start and (moved := off_plateau(objective, start)) and (moved.x >= self.bounds[0]).all():
            start = moved
        return self._minimise(objective, start or self._first_point(objective, coef), stage, tolerance)

    def _restarted(self, solution: Solution, stage: str = "") -> Solution:
        while solution.search.converged:
            point = restart_point(solution.objective, solution.search.point, self.log_sp)
            if point is None or (point.x < self.bounds[0]).any():
                break
            further = self._minimise(solution.objective, point, stage)
            iterations = solution.search.iterations + further.search.iterations
            solution = replace(further, search=replace(further.search, iterations=iterations))
        return solution

    def _minimise(self, objective: Objective, start: Point, stage: str, tolerance: float = 0.0) -> Solution:
        def on_step(step: int) -> None:
            self.progress.stage(stage or f"Choosing smoothness, step {step}")

        control = replace(self.settings.control, tolerance=max(tolerance, self.settings.control.tolerance))
        return Solution(objective, minimise(objective, start, self.bounds, control, on_step))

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

    def _minimum_of(self, quadratic: Quadratic) -> Floats:
        mode = self.pirls(quadratic)(self.penalty, self.theta, [])
        assert isinstance(mode, Mode)
        return mode.coef

    def _is_pinned(self, coef: Floats) -> bool:
        return Boundary(self.ends, self.starts.level.item()).is_near(self.rows, self.family, coef, _PINNED)
