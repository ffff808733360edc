"""REML or ML as a function of the errors' parameters too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.correlation.base import Structure
from pygam_formula.fitting.likelihood import Expansion
from pygam_formula.fitting.pirls import Mode
from pygam_formula.fitting.plan import Plan
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.parameters import Parameters
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood
from pygam_formula.fitting.working_model import Quadratic, working_model
from pygam_formula.linalg.symmetric import SymmetricMatrix

_STEP = 1e-3
# The share of the criterion that rounding leaves uncertain.
_NOISE = 1e-14
_NODES = (0.0, 0.5, -0.5)


@dataclass(frozen=True, eq=False)
class CorrelatedObjective(Objective):
    """Derivatives in the errors' parameters are central differences, since each structure gives only its whitening.

    Attributes:
        quadratic_at: The least-squares problem at given values of those parameters.
    """

    quadratic_at: Callable[[Floats], Quadratic]

    def at(self, x: Floats, near: Point | Floats) -> Point | None:
        own = np.arange(len(x))[self.parameters.spans["correlation"]]
        steps, pairs = _STEP * np.eye(len(own)), list(combinations(range(len(own)), 2))
        points = []
        for change in (0, *steps, *-steps, *(steps[j] + steps[k] for j, k in pairs)):
            if (point := self._at_fixed_correlation(x[own] + change, np.delete(x, own))) is None:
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

    def information_slopes(self, point: Point) -> list[SymmetricMatrix]:
        free = self.parameters.values("correlation", point.x)
        ahead, behind = (
            [self.quadratic_at(free + step).at_centre.hessian for step in side * _STEP * np.eye(len(free))]
            for side in (1, -1)
        )
        return [0.5 / _STEP * first + -0.5 / _STEP * second for first, second in zip(ahead, behind, strict=True)]

    def likeliest(self, starts: Sequence[Floats]) -> Floats:
        """The best of these values of the errors' parameters, at the first smoothing parameters."""
        return starts[0] if len(starts) == 1 else min(starts, key=self._first_value)

    def ending_at(self, free: Floats) -> CorrelatedObjective:
        """With the likelihood that the errors have at these values."""
        return replace(self, pirls=replace(self.pirls, likelihood=self.quadratic_at(free)))

    def _first_value(self, free: Floats) -> float:
        """The criterion at the best scale."""
        point = self._at_fixed_correlation(free, self._others.start)
        if point is None or not self.parameters.count("scale"):
            return point.value if point else np.inf
        assert isinstance(self.criterion, MarginalLikelihood)
        loss, scale = point.mode.penalised_loss, self._others.split(point.x)[2]
        return point.value + (self.pirls.likelihood.nobs * np.log(loss) / 2 - loss / scale) / self.criterion.gamma

    @cached_property
    def _others(self) -> Parameters:
        return self.parameters.with_block("correlation", is_searched=False)

    def _at_fixed_correlation(self, free: Floats, others: Floats) -> Point | None:
        """The point in the ``others`` of the search's parameters, with the errors' own at ``free``."""
        try:
            quadratic = self.quadratic_at(free)
        except np.linalg.LinAlgError:
            return None
        pirls = replace(self.pirls, likelihood=quadratic)
        return Objective(pirls, self.criterion, self.penalties, self._others).at(others, quadratic.centre)


def whitened_models(plan: Plan, coef: Floats) -> Callable[[Floats], Quadratic]:
    """The working model at these coefficients, as a function of the errors' parameters."""
    errors = plan.errors
    assert errors is not None

    def summed(free: Floats) -> Quadratic:
        return working_model(plan.rows, plan.family, coef, plan.theta, errors.at(free))

    has_unit_gaps = errors.series is None or (errors.series.gaps[~errors.series.opens] == 1).all()
    at = (
        _interpolated(errors.structure, summed)
        if type(errors.structure) is Autoregressive and has_unit_gaps
        else summed
    )
    return lambda free: plan.ridge.added_to_model(at(free))


def _interpolated(structure: Structure, quadratic_at: Callable[[Floats], Quadratic]) -> Callable[[Floats], Quadratic]:
    """At equal steps in time, 1 − ρ² times each sum is a parabola in ρ. So three passes over the rows serve for all."""
    nodes = [quadratic_at(2 * np.arctanh([node])) for node in _NODES]
    links = (nodes[0].log_weights - nodes[1].log_weights) / np.log1p(-(_NODES[1] ** 2))

    def at(free: Floats) -> Quadratic:
        (rho,) = structure.at(free).values
        weights = (
            np.linalg.solve(np.vander(_NODES).T, rho ** np.arange(2, -1, -1)) * (1 - np.square(_NODES)) / (1 - rho**2)
        )
        sums = (
            weights[0] * first + weights[1] * second + weights[2] * third
            for first, second, third in zip(*(node.at_centre for node in nodes), strict=True)
        )
        return replace(
            nodes[0], at_centre=Expansion(*sums), log_weights=nodes[0].log_weights - links * np.log1p(-(rho**2))
        )

    return at
