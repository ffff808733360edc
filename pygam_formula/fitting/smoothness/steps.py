"""The steps of the search for smoothing parameters: Newton's, and those that do better far from a minimum."""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.reml import MarginalLikelihood

# A criterion is flat at extreme λ, and a search that leaps there stays. mgcv's help page ?magic gives this limit.
_LONGEST_STEP = 5.0
# From a start with a larger gradient than this, the first few steps are Fellner and Schall's, as long as they are long.
_FAR, _FAR_STEPS, _LONG_STEP = 50.0, 3, 0.5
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
        self.step = self._taken = self._decay = np.zeros_like(start.x)
        self._correction, self._size, self._slow = np.zeros_like(start.hessian), np.inf, 0
        self._leaps = _FAR_STEPS if np.abs(start.gradient).max(initial=0) > _FAR else 0

    @property
    def is_slow(self) -> bool:
        return self._slow >= _SLOW_STEPS

    def note_gradient(self, size: float) -> None:
        """Count the last step as slow if it was short and did not halve the gradient."""
        self._slow += bool(size > self._size / 2 and np.abs(self._taken).max() < _LONG_STEP)
        self._size = size

    @np.errstate(divide="ignore", invalid="ignore")
    def propose(self, point: Point, movable: Bools) -> Floats:
        objective = self._objective
        if self._leaps and (leap := _fellner_schall_step(objective, point)) is not None:
            self.step, self._leaps = leap * movable, self._leaps - 1
            return self.step
        self._leaps = 0
        is_good = not self.is_slow or objective.has_exact_hessian(point)
        hessian = point.hessian + self._correction if is_good else objective.differenced_hessian(point)
        movable = movable & ~_has_levelled_off(point.gradient, hessian, self._tolerance / 4)
        self.step = newton_step(point.gradient, hessian, movable)
        # A step that mostly answers the other parameters' says nothing of how far this one has to go.
        is_own = np.abs(self.step + point.gradient / hessian.diagonal()) < np.abs(self.step) / 2
        longer = lengthened(self.step, self._decay * is_own)
        return longer if longer @ point.gradient < 0 else self.step

    @np.errstate(divide="ignore", invalid="ignore")
    def note_success(self, before: Point, after: Point) -> None:
        self._taken = self.step
        self._decay = np.log(before.hessian.diagonal() / after.hessian.diagonal()) / (after.x - before.x)
        if not self._objective.is_least_squares:
            self._correction = _secant_correction(self._correction, before, after)

    def note_failure(self) -> None:
        self._taken = self._decay = np.zeros_like(self.step)
        self._slow, self._leaps = _SLOW_STEPS, 0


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


def _fellner_schall_step(objective: Objective, point: Point) -> Floats | None:
    """The Fellner–Schall update, for a marginal likelihood of variances alone; None where Newton's is to be taken.

    Each log λ has the gradient a − b, where a = λβ′Sβ / 2φ is nearly proportional to λ and b changes slowly. So the
    step log(b / a) goes most of the way at once, where Newton's would take many. Likewise for log φ.
    """
    criterion, parameters, penalty = objective.criterion, objective.parameters, point.mode.penalty
    has_others = parameters.count("theta") or parameters.count("correlation") or penalty.correlated
    if not isinstance(criterion, MarginalLikelihood) or has_others:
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


def lengthened(step: Floats, decay: Floats) -> Floats:
    """Newton's step d, made exact for a curvature that falls as exp(−r x) along it: −log(1 − r d) / r.

    A criterion curves so, with r = ±1, wherever λ is far too large or too small, and toward a minimum at λ = ∞. There
    Newton's own step stays at one, however far there is to go.
    """
    rate = np.clip(decay, -1, 1)
    exact = -np.log1p(-np.minimum(rate * step, 1)) / rate
    return np.where(rate * step > 0, np.clip(exact, -_LONGEST_STEP, _LONGEST_STEP), step)
