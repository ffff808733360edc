"""Newton's method on a smoothness criterion, over all its parameters at once and within bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.barrier import BoundaryReached
from pygam_formula.fitting.control import Control
from pygam_formula.fitting.smoothness.gcv import PredictionError
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood
from pygam_formula.step_halving import halve_step

# A criterion is flat at extreme λ, and a search that leaps there stays. mgcv's help page ?magic gives this limit.
_LONGEST_STEP = 5.0
# From a start with a larger gradient than this, the first few steps are Fellner and Schall's, as long as they are long.
_FAR, _FAR_STEPS, _LONG_STEP = 50.0, 3, 0.5
# Steepest descent is slow in a narrow trough, so after this many steps Newton's method takes over in any case.
_STEEPEST_STEPS = 20
# A step is sure to fail if its quadratic term adds this many times what its linear term takes away.
_OVERSHOOT = 1.5
_SHORTEST_STEP = 2.0**-11
# After this many short steps that fail to halve the gradient, the cheap Hessian is given up.
_SLOW_STEPS = 3
# The share of a criterion's size that rounding can hide.
_NOISE = 1e-12
# A Newton step this short is sure enough that a rough search does not try it.
_SHORT_STEP = 0.25


@dataclass(frozen=True, eq=False)
class Search:
    """How a search ended.

    Attributes:
        gradient: The largest one that no bound blocks, in log-likelihood units.
        untried: The short Newton step from ``point`` at which a rough search stopped, if it did.
    """

    point: Point
    iterations: int
    gradient: float
    converged: bool
    untried: Floats | None = None

    def after(self, earlier: Search) -> Search:
        """This search as the continuation of an earlier one."""
        return replace(self, iterations=earlier.iterations + self.iterations)


def minimise(
    objective: Objective,
    point: Point,
    bounds: tuple[Floats, Floats],
    control: Control,
    on_step: Callable[[int], None] = lambda _: None,
    *,
    is_rough: bool = False,
    with_slack: bool = False,
) -> Search:
    """Steers by the criterion's cheap Hessian, and by a differenced one once that proves slow.

    Args:
        is_rough: Stop at the first short Newton step, and leave it untried.
        with_slack: P-IRLS is no more precise than each step needs. The search may then end at a rough mode, and does
            so at the first sign of trouble.
    """
    last_step, last_size, slow = np.zeros_like(point.x), np.inf, 0
    is_far = np.abs(point.gradient).max(initial=0) > _FAR
    for iteration in range(control.max_iterations + 1):
        movable = ~np.where(point.gradient > 0, point.x <= bounds[0], point.x >= bounds[1])
        size = float(np.abs(point.gradient[movable]).max(initial=0))
        if is_rough and (short := _short_step(point, movable, control.tolerance)) is not None:
            return Search(point, iteration, size, False, np.clip(point.x + short, *bounds) - point.x)
        if size < control.tolerance or iteration == control.max_iterations:
            break
        on_step(iteration + 1)
        slow += size > last_size / 2 and np.abs(last_step).max() < 0.5
        if slow >= _SLOW_STEPS and point.mode.is_rough:
            break
        is_good = slow < _SLOW_STEPS or objective.has_exact_hessian(point)
        hessian = point.hessian if is_good else objective.differenced_hessian(point)
        movable &= ~_has_levelled_off(point.gradient, hessian, control.tolerance / 4)
        if _needs_steepest_descent(objective, hessian[movable][:, movable], iteration):
            step = tried = _steepest_step(point.gradient * movable, hessian)
        elif is_far and iteration < _FAR_STEPS and (leap := _fellner_schall_step(objective, point)) is not None:
            step = tried = leap * movable
        else:
            is_far, step = False, newton_step(point.gradient, hessian, movable)
            tried = _lengthened_on_tail(step, last_step)
        better = _line_search(objective, point, tried, bounds, with_slack and slow < _SLOW_STEPS)
        if better is None and slow >= _SLOW_STEPS:
            # No step gains any more: that is convergence if the gain in prospect is too small to matter.
            return Search(point, iteration, size, bool(-step @ point.gradient < 100 * control.tolerance))
        if better is None:
            last_step, slow = np.zeros_like(step), _SLOW_STEPS
        else:
            point, last_step = better, step
        last_size = size
    return Search(point, iteration, size, size < control.tolerance)


def _has_levelled_off(gradient: Floats, hessian: Floats, tolerance: float) -> Bools:
    """The parameters along which the criterion is flat. To move them would only disturb the others."""
    return np.maximum(np.abs(gradient), np.abs(hessian.diagonal())) <= tolerance


def _short_step(point: Point, movable: Bools, tolerance: float) -> Floats | None:
    if not (movable := movable & ~_has_levelled_off(point.gradient, point.hessian, tolerance)).any():
        return None
    step = newton_step(point.gradient, point.hessian, movable)
    return step if np.abs(step).max() < _SHORT_STEP else None


def _needs_steepest_descent(objective: Objective, hessian: Floats, iteration: int) -> bool:
    """GCV often has several minima. Where it is not convex, short steps straight downhill reach the nearest one.

    mgcv's help page ?magic gives the rule for least squares, where steps are cheap: Newton's step only if the Hessian
    is positive definite, and otherwise steepest descent with a largest component of 1.
    """
    applies = objective.is_least_squares and isinstance(objective.criterion, PredictionError)
    return applies and iteration < _STEEPEST_STEPS and np.linalg.eigvalsh(hessian)[0] < 0


def _steepest_step(gradient: Floats, hessian: Floats) -> Floats:
    """Its largest component is 1, but for those halvings that the curvature shows to be needed."""
    step = -gradient / np.abs(gradient).max()
    while step @ hessian @ step / 2 > _OVERSHOOT * -step @ gradient:
        step /= 2
    return step


def _fellner_schall_step(objective: Objective, point: Point) -> Floats | None:
    """The Fellner–Schall update, for a marginal likelihood of variances alone; None where Newton's is to be taken.

    Each log λ has the gradient a − b, where a = λβ′Sβ / 2φ is nearly proportional to λ and b changes slowly. So the
    step log(b / a) goes most of the way at once, where Newton's would take many. Likewise for log φ.
    """
    criterion, parameters, penalty = objective.criterion, objective.parameters, point.mode.penalty
    if not isinstance(criterion, MarginalLikelihood) or parameters.n_theta or penalty.correlated:
        return None
    scale, n_sp = parameters.split(point.x)[2] * criterion.gamma, parameters.n_sp
    growing = penalty.each_size(point.mode.coef) @ parameters.sharing / (2 * scale)
    step = np.log1p(-point.gradient[:n_sp] / growing)
    if parameters.scale is None:
        log_scale = -np.log1p(point.gradient[-1] * scale / point.mode.penalised_loss)
        step = np.append(step + log_scale, log_scale)
    step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    return step if step @ point.gradient < 0 and np.abs(step).max() > _LONG_STEP else None


def newton_step(gradient: Floats, hessian: Floats, movable: Bools) -> Floats:
    """Downhill even where the Hessian is indefinite, by taking its eigenvalues' absolute values."""
    hessian, step = hessian[movable][:, movable], np.zeros_like(gradient)
    # Curvatures range from n, for the scale, down to nothing. Those above one are brought down to it.
    units = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1))
    values, vectors = np.linalg.eigh(hessian * np.outer(units, units))
    step[movable] = -units * (vectors @ ((units * gradient[movable]) @ vectors / np.maximum(np.abs(values), 1e-10)))
    return step / max(np.abs(step).max() / _LONGEST_STEP, 1)


def _lengthened_on_tail(step: Floats, last_step: Floats) -> Floats:
    """On a criterion's exponential tail, toward λ = ∞, Newton's step stays at one for ever. Take longer ones there."""
    on_tail = (np.abs(np.abs(step) - 1) < 0.15) & (np.abs(step - last_step) < 0.15)
    return np.where(on_tail, 3 * step, step)


def _line_search(
    objective: Objective, point: Point, step: Floats, bounds: tuple[Floats, Floats], with_slack: bool
) -> Point | None:
    noise = _NOISE * (abs(point.value) + objective.pirls.likelihood.nobs)
    decrease = max(float(-step @ point.gradient), noise)

    def attempt(length: float) -> Point | None:
        measure = objective.roughly(length * decrease) if with_slack else objective
        try:
            trial = measure.at(np.clip(point.x + length * step, *bounds), point)
        except BoundaryReached:
            if length < 1 / 2:  # a longer step may just have overshot a minimum that is inside the range
                raise
            return None
        if trial is None or (point.mode.converged and not trial.mode.converged):
            return None
        flatter = np.abs(trial.gradient).max() < np.abs(point.gradient).max()
        return trial if trial.value < point.value + (noise if flatter else -noise) else None

    return halve_step(attempt, max(_SHORTEST_STEP, noise / decrease))
