"""REML or ML as a function of the errors' parameters too, which take the place of θ in the search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.working_model import Quadratic

_STEP = 1e-3
# The share of the criterion that rounding leaves uncertain.
_NOISE = 1e-14


@dataclass(frozen=True, eq=False)
class CorrelatedObjective(Objective):
    """Derivatives in the errors' parameters are central differences, since each structure gives only its whitening.

    Attributes:
        quadratic_at: The least-squares problem at given values of those parameters.
    """

    quadratic_at: Callable[[Floats], Quadratic]

    def at(self, x: Floats, near: Point | Floats) -> Point | None:
        own = self.parameters.n_sp + np.arange(self.parameters.n_theta)
        steps, pairs = _STEP * np.eye(len(own)), list(combinations(range(len(own)), 2))
        points = []
        for change in (0, *steps, *-steps, *(steps[j] + steps[k] for j, k in pairs)):
            if (point := self.at_fixed_correlation(x[own] + change, np.delete(x, own))) is None:
                return None
            points.append(point)
        centre, ahead, behind = points[0], points[1 : 1 + len(own)], points[1 + len(own) : 1 + 2 * len(own)]

        def differences(of: Callable[[Point], Floats | float]) -> Floats:
            return np.array([of(first) - of(second) for first, second in zip(ahead, behind, strict=True)]) / (2 * _STEP)

        slopes = differences(lambda each: each.value)
        slopes[np.abs(slopes) < _NOISE * (abs(centre.value) + self.pirls.likelihood.nobs) / _STEP] = 0
        rises = np.array([[each.value - centre.value for each in side] for side in (ahead, behind)])
        curvature = np.diag(rises.sum(axis=0))
        for (j, k), corner in zip(pairs, points[1 + 2 * len(own) :], strict=True):
            curvature[j, k] = curvature[k, j] = corner.value - centre.value - rises[0, j] - rises[0, k]
        mixed = differences(lambda each: each.gradient)
        hessian = np.block([[centre.hessian, mixed.T], [mixed, curvature / _STEP**2]])
        coef_slopes = np.hstack([centre.coef_slopes, differences(lambda each: each.mode.coef).T])
        order = np.argsort(np.append(np.delete(np.arange(len(x)), own), own))
        gradient, hessian = np.append(centre.gradient, slopes)[order], hessian[np.ix_(order, order)]
        return replace(centre, x=x, gradient=gradient, hessian=hessian, coef_slopes=coef_slopes[:, order])

    def at_mode(self, x: Floats, mode: Mode) -> Point | None:
        """One mode is no help, since the differences need one for each value of the errors' parameters."""
        return self.at(x, mode.coef)

    def at_fixed_correlation(self, free: Floats, others: Floats) -> Point | None:
        """The point in the ``others`` of the search's parameters, with the errors' own at ``free``."""
        try:
            quadratic = self.quadratic_at(free)
        except np.linalg.LinAlgError:
            return None
        pirls, parameters = replace(self.pirls, likelihood=quadratic), replace(self.parameters, n_theta=0)
        return Objective(pirls, self.criterion, self.penalties, parameters).at(others, quadratic.centre)
