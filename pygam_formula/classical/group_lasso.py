"""The group lasso along a path of penalties, for several weightings of the rows at once.

Each weighting, such as a fold of cross-validation, is a row of every array, so that they share one matrix product.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.classical.scoring import working_problem
from pygam_formula.families.base import Family, Response
from pygam_formula.fitting.working_model import NO_THETA
from pygam_formula.step_halving import halve_step

_MOST_NEWTON_STEPS = 100
_MOST_GRADIENT_STEPS = 5_000
# Up to this many columns, forming X'WX costs less than the products with X that it saves.
_MOST_FOR_GRAM = 300


class ColumnGroups:
    """Runs of columns. The first is the intercept, which is not penalised."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes, self._starts = sizes, np.cumsum(sizes) - sizes

    def norms(self, coef: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(coef * coef, self._starts, axis=-1))

    def expand(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.sizes, axis=-1)

    def shrink(self, coef: Floats, amount: float) -> Floats:
        """Move each group toward zero by ``amount``, or to zero if it is nearer."""
        factors = 1 - amount / np.maximum(self.norms(coef), amount or 1.0)
        factors[:, 0] = 1
        return coef * self.expand(factors)

    def violations(self, coef: Floats, gradient: Floats, penalty: float) -> Floats:
        """For each group, the distance of minus the gradient from the penalty's subdifferential."""
        norms = self.norms(coef)
        pull = np.divide(penalty, norms, out=np.zeros_like(norms), where=norms > 0)
        slack = np.where(norms > 0, 0.0, penalty)
        pull[:, 0] = slack[:, 0] = 0
        return np.maximum(self.norms(gradient + coef * self.expand(pull)) - slack, 0)


class GroupLasso:
    """Minimises Σ w loss / Σ w + penalty × Σ ‖β_g‖ by proximal Newton steps on the groups that are in play.

    Args:
        columns: The design, transposed, with the intercept first.
        weightings: A row of weights for each problem.

    Attributes:
        coef: The latest solutions, from which the next ones start.
        level: To be added to their intercepts, and to their linear predictors ``eta``.
    """

    def __init__(
        self, columns: Floats, groups: ColumnGroups, family: Family, y: Floats, offset: Floats, weightings: Floats
    ) -> None:
        # A large mean would drown the gradient in rounding error, so least squares works without it.
        self.level = float(y.mean()) if family.is_least_squares else 0.0
        y = y - self.level
        self._columns, self.groups, self._family, self._offset = columns, groups, family, offset
        shares = weightings / weightings.sum(axis=1, keepdims=True)
        self._response, self._shape = Response(np.tile(y, len(shares)), shares.ravel()), shares.shape
        target, weights = self._working(family.start(self._response)[0])
        self.coef = np.zeros((len(shares), len(columns)))
        self.coef[:, 0] = np.sum(weights * (target - offset), axis=1) / weights.sum(axis=1)
        self.eta: Floats = self.coef[:, :1] + offset

    def least_empty_penalty(self) -> float:
        """Fit the intercepts alone, and return the least penalty at which the first problem has nothing else."""
        only_intercept = np.arange(len(self.groups.sizes)) == 0
        for _ in range(_MOST_NEWTON_STEPS):
            before = self.coef[:, 0].copy()
            self._newton_step(only_intercept, self.gradient(), 0.0, np.inf)
            if np.allclose(before, self.coef[:, 0], rtol=1e-12, atol=1e-12):
                break
        slopes = self.groups.norms(self.gradient())[0]
        # Where the response is constant, every slope is rounding error, of which the intercept's shows the size.
        return max(float(slopes[1:].max()) * (1 + 1e-9), 1e3 * float(slopes[0]), 1e-100)

    def start_from(self, coef: Floats) -> None:
        self.coef[:] = coef
        self.eta = self.coef @ self._columns + self._offset

    def gradient(self) -> Floats:
        slopes = self._family.loss(self._response, self.eta.reshape(1, -1), NO_THETA).gradient
        return slopes.reshape(self._shape) @ self._columns.T

    def solve(self, penalty: float, tolerance: float) -> bool:
        """Move to the solutions for this penalty. True if no optimality condition is missed by over ``tolerance``."""
        for _ in range(_MOST_NEWTON_STEPS):
            gradient = self.gradient()
            violations = self.groups.violations(self.coef, gradient, penalty).max(axis=0)
            if violations.max() <= tolerance:
                return True
            in_play = (self.groups.norms(self.coef).max(axis=0) > 0) | (violations > 0)
            in_play[0] = True
            wanted = tolerance / 2 if self._family.is_least_squares else max(tolerance / 2, violations.max() / 30)
            if not self._newton_step(in_play, gradient, penalty, wanted):
                break
        return False

    def _newton_step(self, in_play: Bools, gradient: Floats, penalty: float, tolerance: float) -> bool:
        used, groups = self.groups.expand(in_play), ColumnGroups(self.groups.sizes[in_play])
        columns, start = self._columns[used], self.coef[:, used]
        _, weights = self._working(self.eta.ravel())
        step = _proximal_gradient(_curvature(columns, weights), groups, start, gradient[:, used], penalty, tolerance)

        def objective(coef: Floats, eta: Floats) -> Floats:
            losses = self._family.loss(self._response, eta.reshape(1, -1), NO_THETA).value.reshape(self._shape)
            return losses.sum(axis=1) + penalty * groups.norms(coef)[:, 1:].sum(axis=1)

        before, shift, lengths = objective(start, self.eta), step @ columns, np.ones((len(start), 1))
        worse = np.ones(len(start), bool)

        def attempt(length: float) -> tuple[Floats, Floats] | None:
            """Try a step length. Each problem keeps the first that it accepts."""
            lengths[worse] = length
            coef, eta = start + lengths * step, self.eta + lengths * shift
            worse[:] = ~(objective(coef, eta) <= before + 1e-12 * np.abs(before))
            return None if worse.any() else (coef, eta)

        if moved := halve_step(attempt):
            self.coef[:, used], self.eta = moved
        return moved is not None

    def _working(self, eta: Floats) -> tuple[Floats, Floats]:
        target, weights = working_problem(self._family, self._response, eta)
        return target.reshape(self._shape), weights.reshape(self._shape)


def _curvature(columns: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """Multiplies each problem's vector by its X'WX."""
    if len(columns) > min(_MOST_FOR_GRAM, columns.shape[1]):
        return lambda vectors: (vectors @ columns * weights) @ columns.T
    grams = np.array([(rooted := columns * np.sqrt(row)) @ rooted.T for row in weights])
    return lambda vectors: (vectors[:, None] @ grams)[:, 0]


def _proximal_gradient(
    curvature: Callable[[Floats], Floats],
    groups: ColumnGroups,
    coef: Floats,
    gradient: Floats,
    penalty: float,
    tolerance: float,
) -> Floats:
    """The step to the minimum of a penalised quadratic: FISTA, with the restarts of O'Donoghue and Candès (2015)."""
    start, ahead, gradient_ahead = coef, coef, gradient
    age = np.zeros((len(coef), 1))
    bound = float(curvature(np.eye(1, coef.shape[1]).repeat(len(coef), axis=0))[:, 0].max())
    for _ in range(_MOST_GRADIENT_STEPS):
        new = groups.shrink(ahead - gradient_ahead / bound, penalty / bound)
        move = new - ahead
        gradient_change = curvature(move)
        if np.any(np.sum(move * gradient_change, axis=1) > 1.000001 * bound * np.sum(move * move, axis=1)):
            bound *= 1.5
            continue
        new_gradient = gradient_ahead + gradient_change
        age = np.where(np.sum(move * (new - coef), axis=1, keepdims=True) < 0, 0, age + 1)
        momentum = age / (age + 3)
        ahead, gradient_ahead = new + momentum * (new - coef), new_gradient + momentum * (new_gradient - gradient)
        coef, gradient = new, new_gradient
        if groups.norms(gradient_change - bound * move).max() <= tolerance:
            break
    return coef - start
