"""The search for the errors' parameters together with the smoothing parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.correlation.autoregressive import Autoregressive
from pygam_formula.correlation.base import Structure
from pygam_formula.correlation.series import Series
from pygam_formula.design.rows import Rows
from pygam_formula.errors import DataError, FitError
from pygam_formula.families.base import Family
from pygam_formula.fitting.correlated_errors.objective import CorrelatedObjective
from pygam_formula.fitting.correlated_errors.sums import CorrelatedErrors
from pygam_formula.fitting.likelihood import Expansion, Likelihood
from pygam_formula.fitting.ridge import Ridge
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.selection import Solution
from pygam_formula.fitting.solver import Solver
from pygam_formula.fitting.working_model import Quadratic, working_model
from pygam_formula.progress import Progress

# How far a free parameter may move from its start. By then a correlation is within a millionth of its limit.
_REACH = 14.0
_NODES = (0.0, 0.5, -0.5)


class CorrelatedSolver(Solver):
    """Least squares, or for other families PQL: the same on each step's working model."""

    errors: CorrelatedErrors
    _faint_ridge: Ridge | None = None

    def __init__(
        self,
        rows: Rows,
        family: Family,
        settings: Settings,
        theta: Floats,
        progress: Progress,
        *,
        series: Series | None,
    ) -> None:
        assert settings.correlation is not None
        self._starts = _starts(settings.correlation, series)
        self.errors = CorrelatedErrors(self._starts[0], series)
        try:
            super().__init__(rows, family, settings, theta, progress)
        except np.linalg.LinAlgError:
            raise FitError(
                f"{settings.correlation.name} is numerically singular at its first values: some rows are too close "
                "for its range. Give a smaller value, or nugget=TRUE."
            ) from None
        if count := self._starts[0].n_estimated:
            self.searched_theta, at = self._starts[0].free, [self.parameters.n_sp] * count
            self.parameters = replace(self.parameters, n_theta=count)
            lowest, highest = self.bounds
            self.bounds = (
                np.insert(lowest, at, self.searched_theta - _REACH),
                np.insert(highest, at, self.searched_theta + _REACH),
            )

    def working_model(self, coef: Floats, ridge: Ridge) -> Quadratic:
        self._faint_ridge = ridge
        return super().working_model(coef, ridge)

    def _objective(self, likelihood: Likelihood, coef: Floats) -> Objective:
        if not self.parameters.n_theta:
            return super()._objective(likelihood, coef)
        quadratic_at: Callable[[Floats], Quadratic] = partial(self._quadratic, coef)
        if self._has_unit_gaps:
            quadratic_at = _interpolated(self.errors.structure, quadratic_at)
        if self._faint_ridge is not None:
            quadratic_at = partial(_with_ridge, quadratic_at, self._faint_ridge)
        return CorrelatedObjective(
            self.pirls(likelihood), self._criterion(), self.penalties, self.parameters, quadratic_at
        )

    def _first_point(self, objective: Objective, coef: Floats) -> Point:
        if isinstance(objective, CorrelatedObjective) and len(self._starts) > 1:
            self.searched_theta = min((each.free for each in self._starts), key=partial(self._first_value, objective))
        return super()._first_point(objective, coef)

    def minimise(self, objective: Objective, start: Point, stage: str, tolerance: float = 0.0) -> Solution:
        solution = super().minimise(objective, start, stage, tolerance)
        if isinstance(objective, CorrelatedObjective):
            free = self.parameters.split(solution.search.point.x)[1]
            self.errors = replace(self.errors, structure=self.errors.structure.at(free))
            pirls = replace(objective.pirls, likelihood=objective.quadratic_at(free))
            solution = replace(solution, objective=replace(objective, pirls=pirls))
        return solution

    def _first_value(self, objective: CorrelatedObjective, free: Floats) -> float:
        """The criterion at the first smoothing parameters, and at the best scale for them."""
        point = objective.at_fixed_correlation(free, np.append(self.log_sp, [0.0] * (self.parameters.scale is None)))
        if point is None or self.parameters.scale is not None:
            return point.value if point else np.inf
        loss, size = point.mode.penalised_loss, self.rows.size
        return point.value + (size * np.log(loss) / 2 - loss) / self.settings.gamma

    def _quadratic(self, coef: Floats, free: Floats) -> Quadratic:
        errors = replace(self.errors, structure=self.errors.structure.at(free))
        return working_model(self.rows, self.family, coef, self.theta, errors)

    @property
    def _has_unit_gaps(self) -> bool:
        series = self.errors.series
        return type(self.errors.structure) is Autoregressive and (
            series is None or (series.gaps[~series.opens] == 1).all()
        )


def _starts(structure: Structure, series: Series | None) -> list[Structure]:
    if series is None:
        assert isinstance(structure, Autoregressive)
        return list(structure.usual_starts())
    if series.opens.all() and not structure.is_fixed:
        raise DataError("Every series has only one row, so no errors are correlated. Check the groups of the errors.")
    return structure.starts(series)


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


def _with_ridge(quadratic_at: Callable[[Floats], Quadratic], ridge: Ridge, free: Floats) -> Quadratic:
    quadratic = quadratic_at(free)
    return replace(quadratic, at_centre=ridge.added_to(quadratic.at_centre, quadratic.centre))
