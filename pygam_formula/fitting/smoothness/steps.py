"""The steps of the search for smoothing parameters: Newton's, and those that do better far from a minimum."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.smoothness.gcv import PredictionError
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood

# A criterion is flat at extreme λ, and a search that leaps there stays. mgcv's help page ?magic gives this limit.
_LONGEST_STEP = 5.0
# From a start with a larger gradient than this, the first few steps are Fellner and Schall's, as long as they are long.
_FAR, _FAR_STEPS, _LONG_STEP = 50.0, 3, 0.5
# Steepest descent zigzags in a narrow trough. Newton's method takes over after a step so short, or after so many.
_ZIGZAG, _STEEPEST_STEPS = 0.3, 20
# A step is sure to fail if its quadratic term adds this many times what its linear term takes away.
_OVERSHOOT = 1.5
# After this many short steps that fail to halve the gradient, the cheap Hessian is given up.
_SLOW_STEPS = 3
# A Newton step this short is sure enough that a rough search does not try it.
_SHORT_STEP = 0.25
# Over a longer step the Hessian changes too much to be learnt from it. Below this cosine the update is unstable.
_LONGEST_SECANT, _LEAST_COSINE = 0.7, 0.05


class Steering:
    """Proposes each step, in the light of how the earlier ones fared.

    It steers by the criterion's cheap Hessian, corrected by secants, and by a differenced one once that proves slow.

    Attributes:
        step: The last that was proposed, before any lengthening.
    """

    def __init__(self, objective: Objective, start: Point, tolerance: float) -> None:
        self._objective, self._tolerance = objective, tolerance
        self.step = self._taken = np.zeros_like(start.x)
        self._correction, self._size, self._slow = np.zeros_like(start.hessian), np.inf, 0
        self._is_steepest = self._in_trough = False
        self._is_far = bool(np.abs(start.gradient).max(initial=0) > _FAR)

    @property
    def is_slow(self) -> bool:
        return self._slow >= _SLOW_STEPS

    def note_gradient(self, size: float) -> None:
        """Count the last step as slow if it was short and did not halve the gradient."""
        self._slow += bool(size > self._size / 2 and np.abs(self._taken).max() < 0.5)
        self._size = size

    def propose(self, point: Point, movable: Bools, iteration: int) -> Floats:
        objective = self._objective
        is_good = not self.is_slow or objective.has_exact_hessian(point)
        hessian = point.hessian + self._correction if is_good else objective.differenced_hessian(point)
        movable = movable & ~_has_levelled_off(point.gradient, hessian, self._tolerance / 4)
        self._is_steepest = not self._in_trough and _needs_steepest_descent(
            objective, hessian[movable][:, movable], iteration
        )
        if self._is_steepest:
            self.step = _steepest_step(point.gradient * movable, hessian)
        elif self._is_far and iteration < _FAR_STEPS and (leap := _fellner_schall_step(objective, point)) is not None:
            self.step = leap * movable
        else:
            self._is_far, self.step = False, newton_step(point.gradient, hessian, movable)
            return _lengthened_on_tail(self.step, self._taken)
        return self.step

    def note_success(self, before: Point, after: Point) -> None:
        self._taken = self.step
        self._in_trough |= bool(self._is_steepest and np.abs(after.x - before.x).max() < _ZIGZAG)
        if not self._objective.is_least_squares:
            self._correction = _secant_correction(self._correction, before, after)

    def note_failure(self) -> None:
        self._taken, self._slow = np.zeros_like(self.step), _SLOW_STEPS


def _has_levelled_off(gradient: Floats, hessian: Floats, tolerance: float) -> Bools:
    """The parameters along which the criterion is flat. To move them would only disturb the others."""
    return np.maximum(np.abs(gradient), np.abs(hessian.diagonal())) <= tolerance


def short_step(point: Point, movable: Bools, tolerance: float) -> Floats | None:
    if not (movable := movable & ~_has_levelled_off(point.gradient, point.hessian, tolerance)).any():
        return None
    step = newton_step(point.gradient, point.hessian, movable)
    return step if np.abs(step).max() < _SHORT_STEP else None


def _secant_correction(correction: Floats, before: Point, after: Point) -> Floats:
    """What the cheap Hessian leaves out, from the gradient's change over short steps: a symmetric rank-one update."""
    step = after.x - before.x
    if np.abs(step).max() > _LONGEST_SECANT:
        return 0 * correction
    missed = after.gradient - before.gradient - ((before.hessian + after.hessian) / 2 + correction) @ step
    if abs(missed @ step) <= _LEAST_COSINE * np.linalg.norm(missed) * np.linalg.norm(step):
        return correction
    return correction + np.outer(missed, missed) / (missed @ step)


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
    if (
        not isinstance(criterion, MarginalLikelihood)
        or parameters.count("theta")
        or parameters.count("correlation")
        or penalty.correlated
    ):
        return None
    scale, n_sp = parameters.split(point.x)[2] * criterion.gamma, parameters.n_sp
    growing = penalty.each_size(point.mode.coef) @ parameters.sharing / (2 * scale)
    step = np.log1p(-point.gradient[:n_sp] / growing)
    if parameters.count("scale"):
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
