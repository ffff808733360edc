"""``bs="cr"``: the cubic regression spline; ``"cs"``, the same with shrinkage; and ``"cc"``, its cyclic form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import eigh, solveh_banded

from pygam_formula.arrays import Floats
from pygam_formula.bases.base import BasisRequest
from pygam_formula.bases.options import ignore_options, require_covered, require_distinct, sorted_knots, spread_through
from pygam_formula.bases.piecewise import Piecewise, PiecewiseBasis, cubic_pieces
from pygam_formula.bases.tp import SHRINKAGE


@dataclass(frozen=True, eq=False)
class CubicSpline(PiecewiseBasis):
    """A natural cubic spline whose coefficients are its values at the knots, with the penalty ∫f″².

    Continuity of the slope gives the second derivatives at the knots as B⁻¹Dβ, and the penalty is D′B⁻¹D
    (Wood 2017, section 5.3.1).
    """

    reparameterised_as_margin: ClassVar[bool] = False
    degree = 3

    knots: Floats

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        ignore_options(request)
        knots = sorted_knots(request)
        if knots is None:
            return cls(spread_through(request.points[:, 0], request.choose_k(10, 3, request.distinct)))
        k = request.choose_k(10, 3)
        if len(knots) != k:
            raise request.error(f"the number of knots must equal k, which is {k}, but {len(knots)} were given.")
        return cls(require_distinct(request, knots))

    def penalties(self) -> tuple[Floats, ...]:
        curvatures, penalty = _curvatures(self.knots), np.zeros((len(self.knots),) * 2, order="F")
        for offset, diagonal in reversed(list(enumerate(_slope_changes(self.knots)))):
            penalty[offset : offset + len(diagonal)] += diagonal[:, None] * curvatures
        return ((penalty + penalty.T) / 2,)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 2,)

    @cached_property
    def pieces(self) -> Piecewise:
        curvatures = np.zeros((len(self.knots),) * 2)
        curvatures[1:-1] = _curvatures(self.knots)
        return cubic_pieces(self.knots, np.eye(len(self.knots)), curvatures)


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


@dataclass(frozen=True, eq=False)
class CyclicCubicSpline(PiecewiseBasis):
    """A periodic cubic spline whose coefficients are its values at all the knots but the last, with the penalty ∫f″².

    The value and two derivatives agree at the first knot and the last (Wood 2017, section 5.3.2).
    """

    reparameterised_as_margin: ClassVar[bool] = False
    is_periodic = True
    degree = 3

    knots: Floats

    @classmethod
    def build(cls, request: BasisRequest) -> Self:
        ignore_options(request)
        values, knots = request.points[:, 0], sorted_knots(request)
        if knots is not None and len(knots) != 2:
            k = request.choose_k(10, 4)
            if len(knots) != k:
                raise request.error(f"with k={k} the number of knots must be 2 or {k}, not {len(knots)}.")
            return cls(require_distinct(request, knots))
        if knots is not None:
            require_covered(request, *knots)
            values = np.union1d(values, knots)
        return cls(
            spread_through(values, request.choose_k(10, 4, request.distinct + len(values) - len(request.points)))
        )

    def penalties(self) -> tuple[Floats, ...]:
        return (self.pieces.roughness(2),)

    def ranks(self) -> tuple[int, ...]:
        return (len(self.knots) - 2,)

    @cached_property
    def pieces(self) -> Piecewise:
        widths = np.diff(self.knots)[:, None]
        here = np.eye(len(widths))
        following = np.roll(here, 1, axis=1)
        steps, sums = following - here, following + here
        overlaps = sums.T @ (widths * sums) / 4 + steps.T @ (widths * steps) / 12
        curvatures = np.linalg.solve(overlaps, -steps.T @ (steps / widths))
        closed = np.arange(len(self.knots)) % len(widths)
        return cubic_pieces(self.knots, here[closed], curvatures[closed])


def _slope_changes(knots: Floats) -> list[Floats]:
    """The three diagonals of D."""
    inverses = 1 / (knots[1:] - knots[:-1])
    return [inverses[:-1], -inverses[:-1] - inverses[1:], inverses[1:]]


def _curvatures(knots: Floats) -> Floats:
    """B⁻¹D, where B is tridiagonal."""
    widths, rows = knots[1:] - knots[:-1], np.arange(len(knots) - 2)
    slope_changes = np.zeros((len(rows), len(knots)), order="F")
    for offset, diagonal in enumerate(_slope_changes(knots)):
        slope_changes[rows, rows + offset] = diagonal
    bands = np.array([widths[:-1] / 6, (widths[:-1] + widths[1:]) / 3])
    curvatures = solveh_banded(bands[-len(rows) :], slope_changes, overwrite_b=True, check_finite=False)
    # A knot's influence at least halves at each step away, and arithmetic on what underflows is very slow.
    sizes = np.abs(curvatures)
    curvatures[sizes < 1e-60 * sizes.max(axis=0)] = 0
    return curvatures
