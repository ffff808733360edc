"""Smoothness selection on one likelihood or working model: the criterion, the first point, and the restarts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import FitError
from pygam_formula.fitting.correlated_errors.objective import CorrelatedObjective, whitened_models
from pygam_formula.fitting.pirls import Pirls
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.smoothness.criteria import Criterion
from pygam_formula.fitting.smoothness.gcv import ApproximateCrossValidation, PredictionError
from pygam_formula.fitting.smoothness.ncv.criterion import NeighbourhoodCrossValidation
from pygam_formula.fitting.smoothness.ncv.steps import GatheredRows
from pygam_formula.fitting.smoothness.newton import Search, minimise
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood
from pygam_formula.fitting.smoothness.restarts import off_plateau, restart_point


@dataclass(frozen=True, eq=False)
class Solution:
    """How the search for smoothing parameters ended, and the criterion that it minimised.

    Attributes:
        plan: That which it followed, with the errors' correlation as it was estimated.
        on_boundary: How many rows have their means on the boundary of their range.
        without_shapes: Where a shape binds, the solution that chose the smoothness.
    """

    plan: Plan
    objective: Objective
    search: Search
    on_boundary: int = 0
    without_shapes: Solution | None = None

    @property
    def converged(self) -> bool:
        return bool(self.search.converged and self.search.point.mode.converged)

    def as_start_of(self, plan: Plan) -> Plan:
        """That plan, with its parameters starting where this search ended."""
        parameters, x = self.plan.parameters, self.search.point.x
        return plan.starting_at(**{name: parameters.values(name, x) for name in parameters.blocks})


def search(plan: Plan, pirls: Pirls, coef: Floats, x: Floats | None = None) -> Solution:
    """To the best minimum that can be found: from the plan's start, or from the ``x`` of another working model."""
    objective = objective_of(plan, pirls, coef)
    return search_from(plan, objective, first_point(plan, objective, coef, x))


def search_from(plan: Plan, objective: Objective, start: Point | None, stage: str = "") -> Solution:
    solution = descend(plan, objective, start, stage)
    lowest, highest = plan.parameters.bounds
    while solution.search.converged:
        point = restart_point(solution.objective, solution.search.point, plan.log_sp)
        if point is None or (point.x < lowest).any() or (point.x > highest).any():
            break
        further = descend(plan, solution.objective, point, stage)
        solution = replace(further, search=further.search.after(solution.search))
    return solution


def descend(plan: Plan, objective: Objective, start: Point | None, stage: str, tolerance: float = 0.0) -> Solution:
    """To the nearest minimum. With a ``tolerance`` for the gradient, only as far as a rough answer."""
    if start is None:
        raise _undefined_error(plan, objective.criterion)

    def on_step(step: int) -> None:
        plan.progress.stage(stage or f"Choosing smoothness, step {step}")

    control, bounds = plan.settings.control, plan.parameters.bounds
    control = replace(control, tolerance=max(tolerance, control.tolerance))
    search = minimise(objective, start, bounds, control, on_step, is_rough=tolerance > 0, with_slack=True)
    if search.point.mode.is_rough:
        exact = objective.at(search.point.x, search.point) or _at_start(plan, objective, start.mode.coef)
        if exact is None:
            raise _undefined_error(plan, objective.criterion)
        control = replace(control, max_iterations=control.max_iterations - search.iterations)
        search = minimise(objective, exact, bounds, control, on_step).after(search)
    if plan.errors and isinstance(objective, CorrelatedObjective):
        free = plan.parameters.values("correlation", search.point.x)
        plan, objective = replace(plan, errors=plan.errors.at(free)), objective.ending_at(free)
    return Solution(plan, objective, search)


def objective_of(plan: Plan, pirls: Pirls, coef: Floats) -> Objective:
    """The plan's criterion on the likelihood of ``pirls``. With correlated errors, on the working model at ``coef``."""
    parts = pirls, _criterion(plan), plan.penalties, plan.parameters
    return (
        CorrelatedObjective(*parts, whitened_models(plan, coef))
        if plan.parameters.count("correlation")
        else Objective(*parts)
    )


def _criterion(plan: Plan) -> Criterion:
    rows, family, settings, free = plan.rows, plan.family, plan.settings, plan.free
    if settings.is_marginal:
        return MarginalLikelihood(settings.method != "ML", settings.gamma, free, plan.penalties.penalised)
    if settings.is_ncv or settings.method == "OCV":
        gathered = GatheredRows.of(rows, plan.neighbourhoods, family.n_predictors) if plan.neighbourhoods else None
        return NeighbourhoodCrossValidation(rows, family, settings, free, gathered)
    if settings.criterion == "GACV":
        return ApproximateCrossValidation(rows, family, settings.gamma, free)
    return PredictionError(settings.scale is not None, settings.gamma, free)


def first_point(plan: Plan, objective: Objective, coef: Floats, x: Floats | None = None) -> Point | None:
    """At ``x`` if that is given and will do, or else at the plan's start. None if the criterion is undefined."""
    if x is not None and (point := objective.at(x, coef)):
        moved = off_plateau(objective, point)
        return moved if moved and (moved.x >= plan.parameters.bounds[0]).all() else point
    may_be_minimum = plan.is_warm or not len(plan.parameters.start)
    return _at_start(plan, objective if may_be_minimum else objective.roughly(np.inf), coef)


def _at_start(plan: Plan, objective: Objective, coef: Floats) -> Point | None:
    """With few rows the first smoothing parameters can leave no degrees of freedom; then try larger ones."""
    x, spans = plan.parameters.start.copy(), plan.parameters.spans
    if plan.errors and isinstance(objective, CorrelatedObjective):
        x[spans["correlation"]] = objective.likeliest([x[spans["correlation"]], *plan.errors.other_starts])
    if plan.parameters.count("scale") and (mode := objective.pirls(plan.penalty, plan.theta, [coef])):
        coef, x[spans["scale"]] = mode.coef, np.log(2 * mode.penalised_loss / plan.rows.size)
        if np.isfinite(x).all() and (point := objective.at_mode(x, mode)):
            return point
    for _ in range(11):
        if point := objective.at(x.copy(), coef):
            return point
        x[spans["sp"]] += 2
    return None


def _undefined_error(plan: Plan, criterion: Criterion) -> FitError:
    settings = plan.settings
    if isinstance(criterion, NeighbourhoodCrossValidation) and settings.is_ncv:
        return criterion.undefined_error()
    unpenalised = np.count_nonzero(plan.free & ~plan.penalties.penalised)
    cure = "Use fewer terms." if settings.is_marginal else 'Use fewer terms, a smaller gamma, or method="REML".'
    return FitError(
        f"{settings.method} is undefined for this model, which has {unpenalised} unpenalised coefficients "
        f"and {plan.rows.size} rows: some rows are fitted exactly whatever the smoothness. {cure}"
    )
