"""fREML: the smoothing parameters are chosen anew for each step's working model (Wood, Goude and Shaw 2015).

This is performance iteration. Each step costs one pass over the rows, and its search none.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.barrier import Boundary, BoundaryReached, ends_of_range
from pygam_formula.fitting.pirls import MOST_OVERSHOOTS
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.selection import Solution, descend, first_point, objective_of, search_from
from pygam_formula.fitting.theta import likeliest_parameters
from pygam_formula.fitting.working_model import Quadratic
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.step_halving import halve_step

# The iteration has converged when a step gains less log-likelihood than this.
_CONVERGED = 1e-6
# While a step still gains much, its search may leave a gradient of this share of the gain, up to a limit.
_ROUGH_SHARE, _ROUGHEST = 1e-4, 0.1
# Scoring gives a mean this near the boundary so much weight that it could not leave again.
_PINNED = 1e-3


class _Target(NamedTuple):
    """Where a working model's search points: its parameters x, and the coefficients and the penalty there.

    ``gain`` is the log-likelihood that the step to there is expected to gain.
    """

    x: Floats
    coef: Floats
    penalty: TotalPenalty
    gain: float


def performance_iteration(plan: Plan, coef: Floats) -> Solution:
    """From these coefficients, to those that their own working model reproduces."""
    family, settings = plan.family, plan.settings
    quadratic, x, limit = plan.working_model(coef), None, settings.control.max_inner_iterations
    scale = settings.scale or 2 * quadratic.loss / plan.rows.size
    overshoots, gain, history = 0, np.inf, []
    finish: Callable[[Plan, Objective, Point, str], Solution] = search_from
    for step in range(1, limit + 1):
        if len(plan.theta) and not family.theta_scales_predictor:
            theta, scale = likeliest_parameters(plan.rows, family, coef, plan.theta, scale, settings.scale is None)
            plan = plan.starting_at(theta=theta)
            quadratic = plan.working_model(coef)
        # A rough search ends with a step that is not tried, and so might lose a shape.
        tolerance = 0.0 if plan.shapes else min(_ROUGH_SHARE * gain, _ROUGHEST)
        objective, stage = objective_of(plan, plan.pirls(quadratic), coef), f"Step {step}"
        solution = descend(plan, objective, first_point(plan, objective, coef, x), stage, tolerance)
        if _target(quadratic, solution).gain < _CONVERGED:
            # Restart once only, and late: two working models may each prefer the other's minimum.
            solution, finish = finish(plan, solution.objective, solution.search.point, stage), descend
        plan, (x, target, penalty, gain) = solution.plan, _target(quadratic, solution)
        history.append(solution.search.history[-1])
        if gain < _CONVERGED:
            break
        if plan.stops_at_boundary:
            overshoots += not plan.starts.is_in_range(target)
            if overshoots >= MOST_OVERSHOOTS:
                raise BoundaryReached
        quadratic = _next_working_model(plan, quadratic, target, penalty)
        coef = quadratic.centre
    if plan.stops_at_boundary and (step == limit or _is_pinned(plan, target)):
        raise BoundaryReached
    converged = solution.search.converged and step < limit
    return replace(
        solution, search=replace(solution.search, iterations=step, converged=converged, history=tuple(history))
    )


def _target(quadratic: Quadratic, solution: Solution) -> _Target:
    objective, point, untried = solution.objective, solution.search.point, solution.search.untried
    x, coef, penalty = point.x, point.mode.coef, point.mode.penalty
    if untried is not None:
        x, coef = x + untried, coef + point.coef_slopes @ untried
        penalty = TotalPenalty(objective.penalties, objective.parameters.split(x)[0])
    change = coef - quadratic.centre
    gain = change @ (quadratic.at_centre.hessian @ change)
    # Where random effects have a singular covariance, its least turn gives the old coefficients a boundless penalty.
    if not objective.penalties.is_correlated.any():
        gain += penalty.size(change)
    return _Target(x, coef, penalty, float(gain / objective.parameters.split(x)[2]))


def _next_working_model(plan: Plan, now: Quadratic, target: Floats, penalty: TotalPenalty) -> Quadratic:
    """That at the target, or as far toward it as lowers the penalised loss."""
    to_beat = now.loss + penalty.size(now.centre) / 2

    def attempt(length: float) -> Quadratic | None:
        trial = plan.working_model(now.centre + length * (target - now.centre))
        value = trial.loss + penalty.size(trial.centre) / 2
        # Under correlated errors the steps descend no loss of the family's, and need only stay in its range.
        is_good = value <= to_beat + 1e-8 * abs(to_beat) or (plan.errors and np.isfinite(value))
        return trial if is_good else None

    return halve_step(attempt) or now


def _is_pinned(plan: Plan, coef: Floats) -> bool:
    boundary = Boundary(ends_of_range(plan.family), plan.starts.level.item())
    return boundary.is_near(plan.rows, plan.family, coef, _PINNED)
