"""Fits whose means reach the boundary of their range, by an interior-point method on the barrier of barrier.py."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.barrier import BarrierLikelihood, BarrierLoss, Boundary, BoundaryReached, ends_of_range
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode, Pirls
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.ridge import RidgedLikelihood
from pygam_formula.fitting.smoothness.selection import Solution, search
from pygam_formula.linalg.penalty import TotalPenalty

# The barrier's strengths, as shares of a row's mean loss. Each is a tenth of the last, so that each minimum is a good
# start for the next. The smoothing parameters are sought at the fourth. That biases a fit by far less than its standard
# error, and rounds the corners that the criterion has wherever a row joins the boundary. The last leaves a distance
# of about 1e-8, and H + S keeps half its digits.
_STRENGTHS = 10.0 ** -np.arange(1, 9)
_STAGES_IN_SEARCH = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class InteriorPoint(Pirls):
    """P-IRLS that follows the minimum as the barrier weakens.

    Attributes:
        likelihood: With the last barrier, and the curvature that the criteria take.
        stages: With each barrier in turn, and its true curvature.
        interior: Coefficients well inside the range.
    """

    stages: list[Likelihood]
    interior: Floats

    def __call__(self, penalty: TotalPenalty, theta: Floats, starts: list[Floats]) -> Mode | None:
        mode = None
        with suppress(BoundaryReached):
            mode = self._stage(self.stages[-1], stops_at_boundary=True)(penalty, theta, starts)
        if mode is None or not mode.converged:
            mode = self.path(penalty, theta, starts[-1])[-1]
        return self.for_criteria(mode)

    def path(self, penalty: TotalPenalty, theta: Floats, near: Floats) -> list[Mode]:
        """The minimum under each barrier, for as long as they can be found."""
        inward = 0.9 * near + 0.1 * self.interior
        first = self._stage(self.stages[0])(penalty, theta, [inward, self.interior])
        assert first is not None
        modes = [first]
        for likelihood in self.stages[1:]:
            pirls, last = self._stage(likelihood), modes[-1]
            # With the last Hessian, Newton's step is the path's tangent. With the new one it would leave the range.
            step = pirls.step_from(last.coef, likelihood.expand(last.coef, theta).gradient, last.inverse, penalty)
            mode = pirls(penalty, theta, [last.coef + step, last.coef])
            if mode is None or (not mode.converged and len(modes) >= _STAGES_IN_SEARCH):
                break
            modes.append(mode)
        return modes

    def for_criteria(self, mode: Mode) -> Mode:
        """The mode with the curvature that the criteria take, and still held by the barrier as λ moves it."""
        return replace(mode, expansion=self.likelihood.expand(mode.coef, mode.theta), has_barrier=True)

    def _stage(self, likelihood: Likelihood, stops_at_boundary: bool = False) -> Pirls:
        return Pirls(likelihood, self.free, self.max_iterations, self.known_scale, self.shapes, stops_at_boundary)


def solve_with_barrier(plan: Plan) -> Solution:
    """The usual search with a faint barrier, and then the constrained maximum at the smoothness that it chose."""
    interior = plan.starts.checked(plan.starts.constant)
    boundary = Boundary(ends_of_range(plan.family), plan.starts.level[0])
    faint, exact = _interior_points(plan.starting_at(interior), boundary)
    solution = search(plan, faint, interior)

    point = solution.search.point
    *_, before, last = exact.path(point.mode.penalty, point.mode.theta, point.mode.coef)
    mode = exact.within_binding_shapes(exact.for_criteria(last))
    score = solution.objective.criterion(exact.likelihood, mode, plan.parameters.split(point.x)[2])
    point = replace(point, mode=mode, reported=point.reported if score is None else score.reported)
    on_boundary = boundary.count_nearing(plan.rows, before.coef, last.coef)
    return replace(solution, search=replace(solution.search, point=point), on_boundary=on_boundary)


def _interior_points(plan: Plan, boundary: Boundary) -> list[InteriorPoint]:
    """P-IRLS as far as the search's barrier, and as far as the last. The plan starts well inside the range."""
    interior, limit, scale = plan.ridge.centre, plan.settings.control.max_inner_iterations, plan.settings.scale
    strengths = _STRENGTHS * ((scale or plan.likelihood.expand(interior, plan.theta).value / plan.rows.size) or 1.0)
    # What the search's barrier gives a typical row: too little to matter, but it keeps H + S well defined.
    least_curvature = float(strengths[_STAGES_IN_SEARCH - 1] * np.sum(boundary.units**-2))

    def with_barrier(strength: float, least: float | None = None) -> Likelihood:
        loss = BarrierLoss(plan.family, boundary, strength, least)
        return RidgedLikelihood(BarrierLikelihood(plan.rows, plan.family, barrier=loss), plan.ridge)

    return [
        InteriorPoint(
            with_barrier(strengths[count - 1], least_curvature),
            plan.free,
            limit,
            scale,
            plan.shapes,
            stages=[with_barrier(strength) for strength in strengths[:count]],
            interior=interior,
        )
        for count in (_STAGES_IN_SEARCH, len(strengths))
    ]
