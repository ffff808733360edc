"""``bs="cs"``: the cubic regression spline with shrinkage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, solveh_banded

from pygam_formula.arrays import Floats
from pygam_formula.bases.cr import CubicSpline
from pygam_formula.bases.ts import SHRINKAGE


@dataclass(frozen=True, eq=False)
class ShrunkCubicSpline(CubicSpline):
    """A cubic regression spline whose straight lines are penalised too, so that the whole term can shrink to zero.

    The penalty's two zero eigenvalues become a tenth and a hundredth of its least positive one. Rounding decides
    which of two lines gets which, so the arithmetic here is ordered to round as mgcv's does: keep it so.
    """

    def penalties(self) -> tuple[Floats, ...]:
        values, vectors = eigh(_roughness(self.knots), driver="evr")
        values[:2] = abs(values[2]) * SHRINKAGE ** np.array([2, 1])
        half = vectors * np.sqrt(np.abs(values))
        return (half @ half.T,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots),)


def _roughness(knots: Floats) -> Floats:
    """D′B⁻¹D, from the three diagonals of D."""
    widths = np.diff(knots)
    rows = np.arange(len(knots) - 2)
    diagonals = [1 / widths[:-1], -1 / widths[:-1] - 1 / widths[1:], 1 / widths[1:]]
    slope_changes = np.zeros((len(rows), len(knots)))
    for offset, diagonal in enumerate(diagonals):
        slope_changes[rows, rows + offset] = diagonal
    bands = np.array([widths[:-1] / 6, (widths[:-1] + widths[1:]) / 3])
    curvatures = solveh_banded(bands[-len(rows) :], slope_changes)
    penalty = np.zeros((len(knots), len(knots)))
    for offset in (2, 1, 0):
        penalty[rows + offset] += diagonals[offset][:, None] * curvatures
    return (penalty + penalty.T) / 2
