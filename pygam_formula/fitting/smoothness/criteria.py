"""What the criteria that choose smoothness have in common.

Each is a function of u = (log λ, θ, log φ), the smoothing parameters, the family's own and the scale, of which it
uses the leading part. It is put on the scale of a log-likelihood, so that one tolerance serves all.

Gradients are exact (Wood 2011; Wood, Pya and Säfken 2016). Hessians hold the working weights fixed: they are exact
for least squares, and otherwise good enough to steer.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from pygam_formula.arrays import Floats
from pygam_formula.fitting.likelihood import Likelihood
from pygam_formula.fitting.pirls import Mode


class Score(NamedTuple):
    """A criterion with its derivatives, the figure that mgcv reports for it, and dβ/du."""

    value: float
    gradient: Floats
    hessian: Floats
    reported: float
    coef_slopes: Floats


class Criterion(Protocol):
    """A smoothness criterion, evaluated at the penalised likelihood's maximum."""

    def __call__(self, likelihood: Likelihood, mode: Mode, scale: float, /) -> Score | None:
        """None where the criterion is undefined."""
