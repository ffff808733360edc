"""From rows and a family to the end of the search: least squares, the exact criterion, or its fast approximation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pygam_formula.errors import FitError
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.fitting.likelihood import RowLikelihood
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.ridge import Ridge, RidgedLikelihood
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.smoothness.freml import performance_iteration
from pygam_formula.fitting.smoothness.selection import SmoothnessSelection, Solution
from pygam_formula.fitting.starting_values import range_error
from pygam_formula.fitting.theta import likeliest_parameters
from pygam_formula.fitting.working_model import Quadratic, working_model


class Solver(SmoothnessSelection):
    """Fits one model, by the way that suits its family and its criterion."""

    def solve(self) -> Solution:
        if self.family.is_least_squares:
            return self._least_squares()
        coef = self.starts.from_scoring_step(self.first) if self.first_coef is None else self.first_coef
        ridge = Ridge(coef, self.ridge)
        if self.settings.uses_working_models:
            return performance_iteration(self, coef, ridge)
        likelihood = RidgedLikelihood(RowLikelihood(self.rows, self.family), ridge)
        try:
            return self.search(likelihood, coef)
        except FitError:
            mode = self.pirls(likelihood)(self.penalty, self.theta, [coef])
            if mode is None or mode.expansion.value > 0 or self.settings.scale is not None or len(self.theta):
                raise
        # A perfect fit's deviance has no logarithm, but its working model's sum of squares has.
        return performance_iteration(self, coef, ridge)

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

    def _least_squares(self) -> Solution:
        """One pass over the rows; one more whenever the residuals prove tiny beside what was summed."""
        quadratic = self.first
        coef = self.minimum_of(quadratic)
        if not quadratic.is_accurate_at(coef):
            quadratic = working_model(self.rows, self.family, coef, errors=self.errors)
        solution = self.search(quadratic, coef)
        for _ in range(3):
            point = solution.search.point
            if quadratic.is_accurate_at(point.mode.coef):
                break
            quadratic = working_model(self.rows, self.family, point.mode.coef, errors=self.errors)
            solution = self.search(quadratic, point.mode.coef, point.x)
        return solution
