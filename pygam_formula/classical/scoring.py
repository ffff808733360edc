"""Local scoring: weighted backfitting of the working response (Hastie and Tibshirani 1990)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.classical.backfitting import Backfitter, Sweep
from pygam_formula.errors import FitError
from pygam_formula.families.base import Family, Response
from pygam_formula.fitting.control import Control
from pygam_formula.fitting.working_model import NO_THETA
from pygam_formula.progress import Progress
from pygam_formula.step_halving import halve_step

_MOST_STEPS = 60
_MOST_TUNINGS = 15


@dataclass(frozen=True, eq=False)
class Scored:
    """The result of local scoring: its last weighted backfitting problem and that problem's solution.

    Attributes:
        working: The working response less the offset, as a column.
        history: For each cycle, the number of its step, its change and the deviance after it.
    """

    backfitter: Backfitter
    working: Floats
    sweep: Sweep
    history: Floats
    converged: bool


def working_problem(family: Family, response: Response, eta: Floats) -> tuple[Floats, Floats]:
    """The working response and the weights of Fisher scoring at η."""
    if family.is_least_squares:
        return response.y, response.weights
    information = family.information(response, eta[None], NO_THETA)[0, 0]
    weights = np.maximum(information, 1e-12 * information.max())
    return eta - family.loss(response, eta[None], NO_THETA).gradient[0] / weights, weights


def total_loss(family: Family, response: Response, eta: Floats) -> float:
    """Half the deviance; not finite where η is outside the family's range."""
    return float(family.loss(response, eta[None], NO_THETA).value.sum())


def local_scoring(
    backfitter: Backfitter,
    family: Family,
    response: Response,
    offset: Floats,
    limits: Control,
    progress: Progress,
) -> Scored:
    """Each step renews the weights, lets automatic smoothers choose again until they have settled, and backfits.

    If the steps never settle, the result is the one with the least deviance.
    """
    eta, sweep, moved, tolerance = family.start(response)[0], None, 1.0, limits.tolerance
    tuning, history = _Tuning(backfitter, family), list[tuple[int, float, float]]()
    best, least = None, np.inf
    for step in range(1, _MOST_STEPS + 1):
        target, weights = working_problem(family, response, eta)
        working = (target - offset)[:, None]
        if not family.is_least_squares:
            backfitter = backfitter.reweighted(weights)
        if sweep is not None and tuning.is_due(step):
            progress.stage("Choosing the smoothness")
            sweep = tuning.apply(backfitter, working, sweep)
        # While the weights or the smoothness are still moving, a rough solution will do.
        is_final = not tuning.unsettled and (family.is_least_squares or moved < np.sqrt(tolerance) / 10)
        wanted = tolerance if is_final else max(tolerance, min(moved, 0.1) / 100)
        progress.stage("Backfitting")
        cycles = limits.max_iterations if is_final else min(limits.max_iterations, 20)
        sweeps = _until(wanted, cycles, backfitter.sweeps(working, sweep))
        for sweep in sweeps:
            fitted = target - sweep.residuals[:, 0]
            history.append((step, sweep.change, deviance := 2 * total_loss(family, response, fitted)))
            progress.show(float(np.log(np.clip(sweep.change, tolerance, 1)) / np.log(tolerance)))
        assert sweep is not None
        moved = float(np.sqrt(weights @ (fitted - eta) ** 2)) / backfitter.variation(target[:, None])
        if is_final and np.isfinite(deviance) and (family.is_least_squares or moved < 10 * tolerance):
            return Scored(backfitter, working, sweep, np.array(history), sweep.change < tolerance)
        if not tuning.unsettled and deviance < least:
            best, least = (backfitter, working, sweep), deviance
        eta = _in_range(family, response, eta, fitted)
    if best is None:
        raise FitError(f"The fitted values left the range of the {family.name} family. Try the link log or logit.")
    return Scored(*best, np.array(history), converged=False)


def _until(tolerance: float, most: int, sweeps: Iterator[Sweep]) -> Iterator[Sweep]:
    for sweep in islice(sweeps, most):
        yield sweep
        if sweep.change < tolerance:
            return


def _in_range(family: Family, response: Response, old: Floats, new: Floats) -> Floats:
    """The step from ``old`` to ``new``, halved until the family admits it."""

    def attempt(length: float) -> Floats | None:
        trial = new + (1 - length) * (old - new)
        return trial if np.isfinite(total_loss(family, response, trial)) else None

    admitted = halve_step(attempt)
    return old if admitted is None else admitted


class _Tuning:
    """When the automatic smoothers choose: twice over their whole range, then nearby until their df stop moving."""

    def __init__(self, backfitter: Backfitter, family: Family) -> None:
        self.unsettled = any(each.smoother.automatic for each in backfitter.components)
        self._first_step = 2 if family.is_least_squares else 3
        alone = family.is_least_squares and len(backfitter.components) == backfitter.parametric.shape[1] == 1
        self._rounds, self._most, self._scale = 0, 1 if alone else _MOST_TUNINGS, family.known_scale

    def is_due(self, step: int) -> bool:
        return self.unsettled and step >= self._first_step

    def apply(self, backfitter: Backfitter, y: Floats, sweep: Sweep) -> Sweep:
        sweep, moved = backfitter.retune(y, sweep, self._scale, afresh=self._rounds < 2)
        self._rounds += 1
        self.unsettled = self._rounds < self._most and (self._rounds < 2 or moved > 0.01)
        return sweep
