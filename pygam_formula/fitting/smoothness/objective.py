"""A criterion as a function of the parameters that are searched for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.barrier import BoundaryReached
from pygam_formula.fitting.pirls import Mode, Pirls
from pygam_formula.fitting.smoothness.criteria import Criterion
from pygam_formula.fitting.smoothness.gcv import PredictionError
from pygam_formula.fitting.smoothness.parameters import Parameters
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood
from pygam_formula.fitting.working_model import Quadratic
from pygam_formula.linalg.cholesky import Indefinite
from pygam_formula.linalg.inverse import damped_inverse
from pygam_formula.linalg.penalty import Penalties, TotalPenalty
from pygam_formula.linalg.symmetric import SymmetricMatrix

# The gain that P-IRLS may leave unchecked while the search is far from the minimum.
_MOST_SLACK = 0.03


@dataclass(frozen=True, eq=False)
class Point:
    """The criterion and the fit at one x, with derivatives in x."""

    x: Floats
    value: float
    gradient: Floats
    hessian: Floats
    reported: float
    coef_slopes: Floats
    mode: Mode


@dataclass(frozen=True, eq=False)
class Objective:
    """A smoothness criterion as a function of x, with the coefficients at their best for each x."""

    pirls: Pirls
    criterion: Criterion
    penalties: Penalties
    parameters: Parameters

    @property
    def is_least_squares(self) -> bool:
        """Then no point costs a pass over the rows."""
        return isinstance(self.pirls.likelihood, Quadratic)

    def has_exact_hessian(self, point: Point) -> bool:
        """Otherwise it holds the weights fixed, or estimates some traces, and serves only to steer."""
        is_standard = isinstance(self.criterion, MarginalLikelihood | PredictionError)
        return self.is_least_squares and is_standard and point.mode.inverse.elimination is None

    def roughly(self, decrease: float) -> Objective:
        """With P-IRLS only as precise as is needed to see the criterion fall by so much."""
        if self.is_least_squares or not isinstance(self.criterion, MarginalLikelihood | PredictionError):
            return self
        return replace(self, pirls=replace(self.pirls, slack=_MOST_SLACK * min(decrease, 1) ** 2))

    def at(self, x: Floats, near: Point | Floats) -> Point | None:
        """The point at x, starting P-IRLS from a point nearby or from coefficients. None if there is no fit."""
        log_sp, theta, scale = self.parameters.split(x)
        if not scale > 0:
            return None
        penalty = TotalPenalty(self.penalties, log_sp)
        try:
            mode = self.pirls(penalty, theta, self._starts(x, penalty, near))
        except Indefinite:
            return None
        return None if mode is None else self.at_mode(x, mode)

    def at_mode(self, x: Floats, mode: Mode) -> Point | None:
        """The point at x, whose mode is already known."""
        try:
            mode = self.pirls.within_binding_shapes(mode)
            score = self.criterion(self.pirls.likelihood, mode, self.parameters.split(x)[2])
        except Indefinite:
            return None
        if score is None or not np.isfinite(score.value + score.gradient.sum() + score.hessian.sum()):
            return None
        jacobian = self.parameters.jacobian[: len(score.gradient)]
        gradient, hessian = score.gradient @ jacobian, jacobian.T @ score.hessian @ jacobian
        coef_slopes = score.coef_slopes @ jacobian[: score.coef_slopes.shape[1]]
        return Point(x, score.value, gradient, hessian, score.reported, coef_slopes, mode)

    def differenced_hessian(self, point: Point, step: float = 1e-3) -> Floats:
        """The Hessian from differences of the exact gradient, at the cost of a short refit for each parameter."""
        hessian = point.hessian.copy()
        for j, change in enumerate(step * np.eye(len(point.x))):
            moved = None
            with suppress(BoundaryReached):
                moved = self.at(point.x + change, point)
            if moved is not None:
                # The steering Hessian's own change cancels most of the forward difference's error.
                hessian[j] = (moved.gradient - point.gradient) / step - (moved.hessian[j] - point.hessian[j]) / 2
        return (hessian + hessian.T) / 2

    def information_slopes(self, point: Point) -> list[SymmetricMatrix]:
        """The derivative of X′WX in each parameter of correlated errors."""
        return []

    def _starts(self, x: Floats, penalty: TotalPenalty, near: Point | Floats) -> list[Floats]:
        """The nearby fit's quadratic model predicts the new coefficients with no pass over the rows."""
        if not isinstance(near, Point):
            return [near]
        mode = near.mode
        if self.is_least_squares or self.pirls.shapes:
            return [mode.coef]
        if mode.has_barrier:
            return [mode.coef + near.coef_slopes @ (x - near.x), mode.coef]
        inverse, _ = damped_inverse(mode.expansion.hessian, penalty, self.pirls.free)
        step = self.pirls.step_from(mode.coef, mode.expansion.gradient, inverse, penalty)
        others = slice(self.parameters.n_sp, None)
        in_range = mode.coef if mode.last_step is None else mode.coef - mode.last_step
        return [mode.coef + step + near.coef_slopes[:, others] @ (x - near.x)[others], in_range]
