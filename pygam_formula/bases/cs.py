"""``bs="cs"``: the cubic regression spline with shrinkage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from pygam_formula.arrays import Floats
from pygam_formula.bases.cr import CubicSpline
from pygam_formula.bases.ts import SHRINKAGE


@dataclass(frozen=True, eq=False)
class ShrunkCubicSpline(CubicSpline):
    """A cubic regression spline whose straight lines are penalised too, so that the whole term can shrink to zero.

    The penalty's two zero eigenvalues become a tenth and a hundredth of its least positive one. Rounding decides
    which of two lines gets which, so the order of the arithmetic, here and in ``cr``, is matched to mgcv's output.
    """

    def penalties(self) -> tuple[Floats, ...]:
        values, vectors = eigh(super().penalties()[0], driver="evr")
        values[:2] = abs(values[2]) * SHRINKAGE ** np.array([2, 1])
        half = vectors * np.sqrt(np.abs(values))
        return (half @ half.T,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots),)
