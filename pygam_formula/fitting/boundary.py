"""Fits whose means reach the boundary of their range, by an interior-point method on the barrier of barrier.py."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.barrier import BarrierLikelihood, BarrierLoss, Boundary, BoundaryReached
from pygam_formula.fitting.likelihood import Likelihood, RowLikelihood
from pygam_formula.fitting.pirls import Mode, Pirls
from pygam_formula.fitting.ridge import Ridge, RidgedLikelihood
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.smoothness.selection import Solution
from pygam_formula.fitting.solver import Solver
from pygam_formula.fitting.working_model import Quadratic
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
        return Pirls(likelihood, self.free, self.max_iterations, self.known_scale, self.projection, stops_at_boundary)


class BoundarySolver(Solver):
    """The usual search with a faint barrier, and then the constrained maximum at the smoothness that it chose.

    Attributes:
        on_boundary: How many rows have their means on the boundary, in the last maximum that was found.
    """

    def solve(self) -> Solution:
        self._interior = self.starts.checked(self.starts.constant)
        self._boundary, self._ridge = Boundary(self.ends, self.starts.level.item()), Ridge(self._interior, self.ridge)
        loss = RowLikelihood(self.rows, self.family).expand(self._interior, self.theta).value
        self._unit = (self.settings.scale or loss / self.rows.size) or 1.0
        self._pirls = self._interior_point(_STAGES_IN_SEARCH)
        solution = self.search(self._pirls.likelihood, self._interior)

        point, exact = solution.search.point, self._interior_point(len(_STRENGTHS))
        mode = self._constrained_maximum(exact, point.mode)
        score = solution.objective.criterion(exact.likelihood, mode, self.parameters.split(point.x)[2])
        point = replace(point, mode=mode, reported=point.reported if score is None else score.reported)
        return replace(solution, search=replace(solution.search, point=point))

    def pirls(self, likelihood: Likelihood) -> Pirls:
        return super().pirls(likelihood) if isinstance(likelihood, Quadratic) else self._pirls

    def _within_shapes(self, solution: Solution, shapes: Shapes, free: Mode) -> Mode:
        flat = self.starts.checked(np.where(shapes.rows.any(axis=0), 0, self._interior))
        pirls = replace(self._interior_point(len(_STRENGTHS)), projection=shapes.project, interior=flat)
        return self._constrained_maximum(pirls, replace(free, coef=flat))

    def _constrained_maximum(self, pirls: InteriorPoint, near: Mode) -> Mode:
        *_, before, last = pirls.path(near.penalty, near.theta, near.coef)
        self.on_boundary = self._boundary.count_nearing(self.rows, before.coef, last.coef)
        return pirls.for_criteria(last)

    def _interior_point(self, n_stages: int) -> InteriorPoint:
        strengths = self._unit * _STRENGTHS
        # What the search's barrier gives a typical row: too little to matter, but it keeps H + S well defined.
        least_curvature = float(strengths[_STAGES_IN_SEARCH - 1] * np.sum(self._boundary.units**-2))
        return InteriorPoint(
            self._with_barrier(strengths[n_stages - 1], least_curvature),
            self.free,
            self.settings.control.max_inner_iterations,
            self.settings.scale,
            stages=[self._with_barrier(strength) for strength in strengths[:n_stages]],
            interior=self._interior,
        )

    def _with_barrier(self, strength: float, least_curvature: float | None = None) -> Likelihood:
        loss = BarrierLoss(self.family, self._boundary, strength, least_curvature)
        return RidgedLikelihood(BarrierLikelihood(self.rows, self.family, barrier=loss), self._ridge)
