"""From a plan to the end of the search: its iteration, and then again under whichever constraints prove to bind."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.barrier import BoundaryReached
from pygam_formula.fitting.boundary import solve_with_barrier
from pygam_formula.fitting.penalty import penalty_sources
from pygam_formula.fitting.plan import Iteration, Plan, plan_fit
from pygam_formula.fitting.ridge import RidgedLikelihood
from pygam_formula.fitting.smoothness.freml import performance_iteration
from pygam_formula.fitting.smoothness.selection import Solution, first_point, objective_of, search, search_from


def solve(plan: Plan) -> Solution:
    """Most constraints do not bind, and the search is quicker without them. So it is first made without."""
    if plan.errors and plan.family.theta_scales_predictor:
        plan = _with_marginal_theta(plan)
    free = _within_range(replace(plan, shapes=None) if plan.shapes else plan)
    if plan.shapes is None or plan.shapes.admits(free.search.point.mode.coef):
        return free
    shaped = _within_range(_after_free_fit(plan, free))
    return replace(shaped, search=shaped.search.after(free.search), without_shapes=free)


def _with_marginal_theta(plan: Plan) -> Plan:
    """θ describes each row's own distribution, so the exact criterion of independent errors can choose it for PQL."""
    settings = replace(plan.settings, correlation=None, method="ML" if plan.settings.method == "ML" else "REML")
    mode = solve(plan_fit(plan.rows, plan.family, settings, plan.progress, plan.theta)).search.point.mode
    return plan.starting_at(mode.coef, theta=mode.theta)


def _after_free_fit(plan: Plan, free: Solution) -> Plan:
    """The smooths keep the smoothness that suited the free fit.

    But a shape that binds leaves more variation about the fit, so all the other parameters are estimated anew. GCV and
    NCV, which jump whenever another inequality binds, keep those of the random effects too.
    """
    plan, is_marginal = free.as_start_of(plan), plan.settings.is_marginal
    if plan.coef is not None and plan.shapes and not plan.shapes.admits(plan.coef):
        plan = replace(plan, coef=None)
    is_kept = [not (is_marginal and term.random_factors) for term, _ in penalty_sources(plan.rows.layout)]
    held, block = plan.parameters.sharing[: len(is_kept)][is_kept].any(axis=0), plan.parameters.blocks["sp"]
    lowest, highest = (np.where(held, block.start, bound) for bound in (block.lowest, block.highest))
    return replace(plan, parameters=plan.parameters.with_block("sp", lowest=lowest, highest=highest))


def _within_range(plan: Plan) -> Solution:
    """Only the iteration itself can tell whether the maximum has means on the boundary of their range."""
    try:
        return _iterate(plan)
    except BoundaryReached:
        plan = replace(plan, stops_at_boundary=False)
    # A working model's weights are infinite on the boundary, so there it takes the exact criterion.
    bounded = solve_with_barrier(plan.by_exact_criterion())
    if bounded.on_boundary:
        return bounded
    inside = _iterate(bounded.as_start_of(plan).starting_at(bounded.search.point.mode.coef))
    return inside if inside.converged else bounded


def _iterate(plan: Plan) -> Solution:
    coef = plan.starts.from_scoring_step(plan.first) if plan.coef is None else plan.coef
    return _ITERATIONS[plan.iteration](replace(plan, coef=coef), coef)


def _least_squares(plan: Plan, coef: Floats) -> Solution:
    """No further pass over the rows, unless the residuals prove tiny beside what was summed."""
    quadratic = plan.first if plan.first.is_accurate_at(coef) else plan.working_model(coef)
    solution = search(plan, plan.pirls(quadratic), coef)
    for _ in range(3):
        plan, point = solution.plan, solution.search.point
        if quadratic.is_accurate_at(point.mode.coef):
            break
        quadratic = plan.working_model(point.mode.coef)
        solution = search(plan, plan.pirls(quadratic), point.mode.coef, point.x)
    return solution


def _nested(plan: Plan, coef: Floats) -> Solution:
    objective = objective_of(plan, plan.pirls(RidgedLikelihood(plan.likelihood, plan.ridge)), coef)
    start = first_point(plan, objective, coef)
    if start is None and plan.settings.scale is None and not len(plan.theta):
        mode = objective.pirls(plan.penalty, plan.theta, [coef])
        if mode and mode.expansion.value <= 0:
            # A perfect fit's deviance has no logarithm, but its working model's sum of squares has.
            return performance_iteration(plan, coef)
    return search_from(plan, objective, start)


_ITERATIONS: dict[Iteration, Callable[[Plan, Floats], Solution]] = {
    "least squares": _least_squares,
    "nested": _nested,
    "performance": performance_iteration,
}
