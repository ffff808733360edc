"""Penalised iteratively reweighted least squares (P-IRLS): Newton's method on loss(β) + β′Sβ / 2, with step halving.

β are the coefficients, S the total penalty and φ the scale. For an exponential family the loss is half the deviance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.fitting.barrier import BoundaryReached
from pygam_formula.fitting.likelihood import Expansion, Likelihood
from pygam_formula.fitting.shapes import Shapes
from pygam_formula.fitting.working_model import Quadratic
from pygam_formula.linalg.inverse import Inverse, damped_inverse
from pygam_formula.linalg.penalty import TotalPenalty
from pygam_formula.linalg.traces import Traces
from pygam_formula.step_halving import halve_step

# The gain that Newton's step promises, as a share of φ or a row's mean loss. Below the first, the coefficients have
# converged; below the second, the step is surely good and rounding could only hide its gain.
_CONVERGED = 1e-14
_TRUSTED = 1e-5
# Newton's method is in its quadratic phase when a step promises less than this share of what the last one did.
_FAST = 0.03
# A step or two may overshoot the range on the way to a maximum inside it. So many mean that the maximum is not inside.
MOST_OVERSHOOTS = 5


class Binding(NamedTuple):
    """The inequalities that hold a mode back, and V as it would be without them."""

    shapes: Shapes
    inverse: Inverse


@dataclass(frozen=True, eq=False)
class Mode:
    """The coefficients β that minimise the penalised loss, and the curvature there.

    Attributes:
        theta: The family's own parameters θ.
        inverse: V = (H + S)⁻¹, where H is the loss's Hessian and S the total penalty.
        has_barrier: Whether a barrier keeps the means in range. Its curvature is then in V, but not in ``expansion``.
        last_step: In a rough mode, the step to ``coef`` from where the Hessian was taken.
        binding: If any inequalities bind. V is then that of the coefficients which meet them exactly.
    """

    coef: Floats
    theta: Floats
    penalty: TotalPenalty
    expansion: Expansion
    inverse: Inverse
    converged: bool = True
    has_barrier: bool = False
    last_step: Floats | None = None
    binding: Binding | None = None

    @property
    def unbound(self) -> Mode:
        """With the V that takes no account of shapes."""
        return replace(self, inverse=self.binding.inverse, binding=None) if self.binding else self

    def bound(self, inverse: Inverse) -> Inverse:
        """Another V, given that the inequalities which bind here are equalities."""
        return self.binding.shapes.as_equalities(inverse) if self.binding else inverse

    @cached_property
    def traces(self) -> Traces:
        return Traces(self.inverse)

    @property
    def is_rough(self) -> bool:
        return self.last_step is not None

    def catching_up(self, slopes: Floats) -> float:
        """What a function of the weights gains over the last step, given its gradient in β."""
        return 0.0 if self.last_step is None else float(slopes @ self.last_step)

    @property
    def penalised_loss(self) -> float:
        return _penalised(self.expansion, self.penalty, self.coef)


@dataclass(frozen=True, eq=False)
class Pirls:
    """The inner iteration for one likelihood.

    Coefficients that are not ``free`` stay at zero. ``known_scale`` is φ, if it is known. Each step keeps the
    ``shapes``, which the start must have. With ``stops_at_boundary``, steps that keep leaving the family's range
    raise ``BoundaryReached``. A step that promises less than ``slack`` is taken on trust, which saves a pass over
    the rows and gives a rough mode.
    """

    likelihood: Likelihood
    free: Bools
    max_iterations: int
    known_scale: float | None
    shapes: Shapes | None = None
    stops_at_boundary: bool = False
    slack: float = 0.0

    def __call__(self, penalty: TotalPenalty, theta: Floats, starts: list[Floats]) -> Mode | None:
        """The mode, from the first of the starts that is in the family's range; None if none is."""
        if isinstance(self.likelihood, Quadratic):
            return self.least_squares(self.likelihood, penalty, theta)
        for coef in starts:
            expansion = self.likelihood.expand(coef, theta)
            if np.isfinite(expansion.value):
                return self._iterate(penalty, theta, coef, expansion)
        return None

    def step_from(self, coef: Floats, gradient: Floats, inverse: Inverse, penalty: TotalPenalty) -> Floats:
        step = -(inverse @ (gradient + penalty @ coef))
        return step if self.shapes is None else self.shapes.project(coef + step, inverse) - coef

    def within_binding_shapes(self, mode: Mode) -> Mode:
        if self.shapes is None:
            return mode
        target = mode.coef - mode.inverse @ (mode.expansion.gradient + mode.penalty @ mode.coef)
        if (active := self.shapes.binding(target, mode.inverse)) is None:
            return mode
        return replace(mode, inverse=active.as_equalities(mode.inverse), binding=Binding(active, mode.inverse))

    def least_squares(self, quadratic: Quadratic, penalty: TotalPenalty, theta: Floats) -> Mode:
        inverse, definite = damped_inverse(quadratic.at_centre.hessian, penalty, self.free)
        coef = quadratic.centre + self.step_from(quadratic.centre, quadratic.at_centre.gradient, inverse, penalty)
        if quadratic.centre.any():
            # A huge λ on a centre that it penalises leaves rounding, which one more step removes.
            coef += self.step_from(coef, quadratic.expand(coef, theta).gradient, inverse, penalty)
        return Mode(coef, theta, penalty, quadratic.expand(coef, theta), inverse, definite)

    def _iterate(self, penalty: TotalPenalty, theta: Floats, coef: Floats, expansion: Expansion) -> Mode:
        previous_gain, overshoots = np.inf, 0
        for remaining in range(self.max_iterations, -1, -1):
            inverse, definite = damped_inverse(expansion.hessian, penalty, self.free)
            step = self.step_from(coef, expansion.gradient, inverse, penalty)
            value = _penalised(expansion, penalty, coef)
            gain = -float(step @ (expansion.gradient + penalty @ coef)) / self._unit(value)
            converged = gain < _CONVERGED or (gain < _TRUSTED**2 and gain > previous_gain / 2)
            if converged or not remaining:
                break
            if definite and not overshoots and gain < min(self.slack, previous_gain * _FAST):
                return Mode(coef + step, theta, penalty, expansion.moved(step), inverse, last_step=step)
            moved = self._halve(penalty, theta, coef, step, np.inf if definite and gain < _TRUSTED else value)
            if moved is None:
                if self.stops_at_boundary and gain >= _TRUSTED:
                    raise BoundaryReached
                converged = gain < _TRUSTED
                break
            (coef, expansion, overshot), previous_gain = moved, gain
            overshoots += overshot
            if self.stops_at_boundary and overshoots >= MOST_OVERSHOOTS:
                raise BoundaryReached
        return Mode(coef, theta, penalty, expansion, inverse, converged and definite)

    def _unit(self, value: float) -> float:
        return abs(value) / self.likelihood.nobs + (self.known_scale or 1e-300)

    def _halve(
        self, penalty: TotalPenalty, theta: Floats, coef: Floats, step: Floats, to_beat: float
    ) -> tuple[Floats, Expansion, bool] | None:
        """The first trial to beat that value, and whether a longer one left the range."""
        values = []

        def attempt(length: float) -> tuple[Floats, Expansion, bool] | None:
            expansion = self.likelihood.expand(trial := coef + length * step, theta)
            values.append(_penalised(expansion, penalty, trial))
            return (trial, expansion, values[0] == np.inf) if values[-1] < to_beat else None

        return halve_step(attempt)


def _penalised(expansion: Expansion, penalty: TotalPenalty, coef: Floats) -> float:
    return expansion.value + penalty.size(coef) / 2
