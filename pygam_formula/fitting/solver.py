"""From rows and a family to the end of the search: least squares, the exact criterion, or its fast approximation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.fitting.correlated_errors.sums import CorrelatedErrors
from pygam_formula.fitting.likelihood import Likelihood, RowLikelihood
from pygam_formula.fitting.penalty import penalties_of, penalty_sources
from pygam_formula.fitting.pirls import Mode, Pirls
from pygam_formula.fitting.rank import free_columns
from pygam_formula.fitting.ridge import RIDGE_SHARE, Ridge, RidgedLikelihood
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.smoothness.criteria import Criterion
from pygam_formula.fitting.smoothness.gcv import LeaveOneOut, PredictionError
from pygam_formula.fitting.smoothness.initial import first_log_sp
from pygam_formula.fitting.smoothness.newton import Search, minimise
from pygam_formula.fitting.smoothness.objective import Objective, Parameters, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood
from pygam_formula.fitting.smoothness.restarts import in_deeper_valley
from pygam_formula.fitting.theta import likeliest_parameters
from pygam_formula.fitting.working_model import NO_THETA, Quadratic, first_working_model, working_model
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.progress import Progress
from pygam_formula.step_halving import halve_step

# How far a log smoothing parameter may move from its start. By then the penalty is nothing, or everything.
_REACH = 25.0
# The fast method has converged when a step gains less log-likelihood than this.
_SETTLED = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    objective: Objective
    search: Search


class Solver:
    errors: CorrelatedErrors | None = None

    def __init__(self, rows: Rows, family: Family, settings: Settings, theta: Floats, progress: Progress) -> None:
        self.rows, self.family, self.settings, self.theta, self.progress = rows, family, settings, theta, progress
        self.sources, self.penalties = penalty_sources(rows.layout), penalties_of(rows.layout)
        searched_scale = None if settings.is_marginal and settings.scale is None else settings.scale or 1.0
        # A working model knows nothing of θ, so the fast method estimates it between searches.
        self.searched_theta = NO_THETA if settings.uses_working_models else theta
        n_theta = len(self.searched_theta)
        self.parameters = Parameters.of([penalty for _, penalty in self.sources], n_theta, searched_scale)
        self.first = first_working_model(rows, family, theta, errors=self.errors)
        gram = self.first.at_centre.hessian
        if not (gram.is_finite() and np.isfinite(self.first.at_centre.value)):
            raise FitError("The data's sums of squares overflow. Rescale the largest variables, or the response.")
        self.free = free_columns(gram.dense, self.penalties.penalised, rows.layout.positions)
        self.ridge = gram.diagonal() * ~self.penalties.penalised * (0 if family.is_least_squares else RIDGE_SHARE)
        self.log_sp = first_log_sp(gram, rows.layout, self.parameters)
        if n_angles := len(self.penalties) - len(self.sources):
            self.parameters, self.log_sp = self.parameters.with_angles(n_angles), np.pad(self.log_sp, (0, n_angles))
        lowest_sp = self.log_sp - _REACH
        if any(least := [penalty.least_sp for _, penalty in self.sources]):
            floors = np.log((self.parameters.sharing[: len(least)].T * least).max(axis=1))
            self.log_sp, lowest_sp = np.maximum(self.log_sp, floors), np.maximum(lowest_sp, floors)
        self.penalty = TotalPenalty(self.penalties, self.parameters.sharing @ self.log_sp + self.parameters.fixed)
        lowest, highest = family.theta_bounds() if n_theta else (NO_THETA, NO_THETA)
        join = self.parameters.join
        self.bounds = join(lowest_sp, lowest, -np.inf), join(self.log_sp + _REACH, highest, np.inf)

    def solve(self) -> Solution:
        if self.family.is_least_squares:
            return self._least_squares()
        coef = self._first_coef()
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
        flat = np.where(shapes.rows.any(axis=0), 0, self._constant_coef())
        if mode := pirls(free.penalty, free.theta, [flat]):
            return mode
        raise self._range_error()

    def pirls(self, likelihood: Likelihood) -> Pirls:
        return Pirls(likelihood, self.free, self.settings.control.max_inner_iterations, self.settings.scale)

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
        for step in range(1, limit + 1):
            if isinstance(self.family, ExtendedFamily) and len(self.theta):
                self.theta, scale = likeliest_parameters(
                    self.rows, self.family, coef, self.theta, scale, self.settings.scale is None
                )
                quadratic = self._working_model(coef, ridge)
            solution = self._search(quadratic, coef, x, f"Step {step}")
            x, mode = solution.search.point.x, solution.search.point.mode
            change = mode.coef - coef
            gain = change @ (quadratic.at_centre.hessian @ change) + mode.penalty.size(change)
            if gain < _SETTLED * self.parameters.split(x)[2]:
                break
            coef, quadratic = self._halve(quadratic, change, mode.penalty, ridge)
        point = replace(solution.search.point, mode=replace(mode, theta=self.theta))
        search = Search(point, step, solution.search.gradient, solution.search.converged and step < limit)
        return replace(solution, search=search)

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

    def _search(self, likelihood: Likelihood, coef: Floats, x: Floats | None = None, stage: str = "") -> Solution:
        objective = self._objective(likelihood, coef)
        resumed = None if x is None else objective.at(x, coef)
        start = resumed or self._first_point(objective, coef)

        def on_step(step: int) -> None:
            self.progress.stage(stage or f"Choosing smoothness, step {step}")

        search = minimise(objective, start, self.bounds, self.settings.control, on_step)
        while search.converged and (point := in_deeper_valley(objective, search.point, self.log_sp)):
            if (point.x < self.bounds[0]).any():
                break
            further = minimise(objective, point, self.bounds, self.settings.control, on_step)
            search = replace(further, iterations=search.iterations + further.iterations)
        return Solution(objective, search)

    def _objective(self, likelihood: Likelihood, coef: Floats) -> Objective:
        return Objective(self.pirls(likelihood), self._criterion(), self.penalties, self.parameters)

    def _criterion(self) -> Criterion:
        settings = self.settings
        if settings.is_marginal:
            return MarginalLikelihood(settings.method != "ML", settings.gamma, self.free, self.penalties.penalised)
        if settings.method == "OCV":
            return LeaveOneOut(self.rows, self.free)
        return PredictionError(settings.scale is not None, settings.gamma, self.free)

    def _first_point(self, objective: Objective, coef: Floats) -> Point:
        """With few rows the first smoothing parameters can leave no degrees of freedom; then try larger ones."""
        log_scale = 0.0
        if self.parameters.scale is None and (mode := objective.pirls(self.penalty, self.theta, [coef])):
            coef, log_scale = mode.coef, np.log(2 * mode.penalised_loss / self.rows.size)
        for boost in range(0, 21, 2):
            if point := objective.at(self.parameters.join(self.log_sp + boost, self.searched_theta, log_scale), coef):
                return point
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

    def _first_coef(self) -> Floats:
        """One scoring step from the family's start, drawn toward a constant if it leaves the family's range."""
        coef = self._minimum_of(self.first)
        if self._is_in_range(coef):
            return coef
        constant = self._constant_coef()
        for share in (0.5, 0.2, 0.05, 0.0):
            trial = constant + share * (coef - constant)
            if self._is_in_range(trial):
                return trial
        raise self._range_error()

    def _is_in_range(self, coef: Floats) -> bool:
        return bool(np.isfinite(self.rows.total(partial(_loss_sum, self.family, coef, self.theta))))

    def _constant_coef(self) -> Floats:
        level = self.rows.total(partial(_start_sums, self.family)) / self.rows.size
        return self._minimum_of(first_working_model(self.rows, self.family, self.theta, level))

    def _range_error(self) -> FitError:
        links = " and ".join(link.name for link in self.family.links)
        return FitError(
            f"No coefficients were found that keep every mean in the range of the {self.family.name} family under "
            f"the {links} link. Use a link that cannot leave the range, such as log or logit, or add an intercept."
        )


def _loss_sum(family: Family, coef: Floats, theta: Floats, rows: LaidOut) -> float:
    """Not finite if the loss or its derivatives are not."""
    loss = family.loss(rows.block.response, rows.eta(coef), theta)
    return float(loss.value.sum() + loss.gradient.sum() + loss.curvature.sum())


def _start_sums(family: Family, rows: LaidOut) -> Floats:
    return family.start(rows.block.response).sum(axis=1)
