"""``bs="cs"``: the cubic regression spline with shrinkage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.bases.cr import CubicSpline
from pygam_formula.bases.ts import SHRINKAGE


@dataclass(frozen=True, eq=False)
class ShrunkCubicSpline(CubicSpline):
    """A cubic regression spline whose straight lines are penalised too, so that the whole term can shrink to zero.

    The penalty's two zero eigenvalues become a tenth and a hundredth of its least positive one. Their eigenvectors
    are the line through zero at the first knot and the line orthogonal to it.
    """

    def penalties(self) -> tuple[Floats, ...]:
        (penalty,) = super().penalties()
        lines = np.linalg.qr(np.column_stack([self.knots - self.knots[0], np.ones(len(self.knots))])).Q
        weights = abs(np.linalg.eigvalsh(penalty)[2]) * SHRINKAGE ** np.array([2, 1])
        half = lines * np.sqrt(weights)
        return (penalty + half @ half.T,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots),)
