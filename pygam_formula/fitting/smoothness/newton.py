"""Newton's method on a smoothness criterion, over all its parameters at once and within bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.fitting.barrier import BoundaryReached
from pygam_formula.fitting.control import Control
from pygam_formula.fitting.smoothness.objective import Objective, Point
from pygam_formula.fitting.smoothness.steps import Steering, short_step
from pygam_formula.step_halving import halve_step

_SHORTEST_STEP = 2.0**-11
# The share of a criterion's size that rounding can hide.
_NOISE = 1e-12


class Visit(NamedTuple):
    """A point that the search accepted: x, the score as it is reported, and the gradient as in ``Search``."""

    x: Floats
    score: float
    gradient: float


@dataclass(frozen=True, eq=False)
class Search:
    """How a search ended.

    Attributes:
        gradient: The largest one that no bound blocks, in log-likelihood units.
        history: The start and the end of each accepted step, with those of the restarts that won.
        untried: The short Newton step from ``point`` at which a rough search stopped, if it did.
    """

    point: Point
    iterations: int
    gradient: float
    converged: bool
    history: tuple[Visit, ...]
    untried: Floats | None = None

    def after(self, earlier: Search) -> Search:
        """This search as the continuation of an earlier one."""
        is_repeated = np.array_equal(earlier.history[-1].x, self.history[0].x)
        history = earlier.history[: -1 if is_repeated else None] + self.history
        return replace(self, iterations=earlier.iterations + self.iterations, history=history)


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
    """From this point to the nearest minimum.

    Args:
        is_rough: Stop at the first short Newton step, and leave it untried.
        with_slack: P-IRLS is no more precise than each step needs. The search may then end at a rough mode, and does
            so at the first sign of trouble.
    """
    steering = Steering(objective, point, control.tolerance)
    history: tuple[Visit, ...] = ()
    for iteration in range(control.max_iterations + 1):
        movable = ~np.where(point.gradient > 0, point.x <= bounds[0], point.x >= bounds[1])
        size = float(np.abs(point.gradient[movable]).max(initial=0))
        if not history or history[-1].x is not point.x:
            history += (Visit(point.x, point.reported, size),)
        if is_rough and (short := short_step(point, movable, control.tolerance)) is not None:
            return Search(point, iteration, size, False, history, np.clip(point.x + short, *bounds) - point.x)
        if size < control.tolerance or iteration == control.max_iterations:
            break
        steering.note_gradient(size)
        if steering.is_slow and point.mode.is_rough:
            break
        on_step(iteration + 1)
        step = steering.propose(point, movable)
        if better := _line_search(objective, point, step, bounds, with_slack and not steering.is_slow):
            steering.note_success(point, better)
            point = better
        elif steering.is_slow:
            # No step gains any more: that is convergence if the gain in prospect is too small to matter.
            converged = bool(-steering.step @ point.gradient < 100 * control.tolerance)
            return Search(point, iteration, size, converged, history)
        else:
            steering.note_failure()
    return Search(point, iteration, size, size < control.tolerance, history)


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
