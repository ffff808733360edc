"""The part of a result that only a fit by penalised likelihood has: that of ``gam`` or ``bam``."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.fitting.settings import Settings
from pygam_formula.fitting.smoothness.uncertainty import CriterionCurvature, SmoothingUncertainty
from pygam_formula.lazy import Lazy
from pygam_formula.linalg.matrices import DenseOrSparse


@dataclass(frozen=True, eq=False)
class Convergence:
    """How the search for the smoothing parameters ended.

    Attributes:
        gradient: The largest element of the criterion's gradient, in log-likelihood units.
        least_curvature: The least eigenvalue of the Hessian that steered the search; NaN if nothing was searched for.
        history: For the start and each step: the score, the largest gradient, and the free log smoothing parameters.
    """

    iterations: int
    gradient: float
    least_curvature: float
    history: Floats | None = None


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """The smoothing parameters, how they were chosen, and what tests of the smooths need.

    Attributes:
        sp: One for each penalty of each term, in order.
        sp_position: For each of those, its position in the search's parameters; -1 if it was fixed.
        searched_scale: φ as REML or ML estimated it; the reported scale under other methods.
        score: The criterion's value.
        information: X′WX in the model's order of coefficients, dense or sparse.
        ref_df: For each term, its part of the trace of 2F − F², where F = (X′WX + S)⁻¹ X′WX.
        aliased: For each term, how many of its coefficients the others make redundant. Those are held at zero.
        uncertainty: None unless REML or ML chose some parameters; so is ``curvature``.
        angles: Those that give the correlations of each term of correlated random effects, in order. See
            ``linalg.correlated``. In the search's parameters they follow the smoothing parameters.
        binding: The rows a of the shapes' inequalities a′β ≥ 0 that hold the fit back; None if none does.
        null_space: The directions in which the coefficients could move with no change to the fit, if there are any.
    """

    settings: Settings
    sp: Floats
    sp_position: Ints
    searched_scale: float
    score: float
    information: Lazy[DenseOrSparse]
    ref_df: Floats
    aliased: Ints
    convergence: Convergence
    uncertainty: Lazy[SmoothingUncertainty] | None
    angles: Floats = field(default_factory=lambda: np.empty(0))
    curvature: Lazy[CriterionCurvature] | None = None
    binding: Floats | None = None
    null_space: Floats | None = None
