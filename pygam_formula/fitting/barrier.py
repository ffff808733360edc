"""The boundary of the linear predictor's range, and a logarithmic barrier that keeps a fit inside it.

Some links reach the end of the mean's range at a finite η: the identity for counts, the log for probabilities. The
likelihood is then often greatest with some rows on that boundary, and Newton's steps point out of the range. Let r be
a row's distance from the boundary, over a typical one. The barrier adds ε (r − 1 − log r) to each row's loss. As
ε → 0 the minimum tends to the constrained one, and its loss is too high by about ε for each constraint that binds.
X′WX keeps its structure, however many rows are on the boundary.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.base import Family, Loss, LossSlopes, Response
from pygam_formula.families.links import quietly
from pygam_formula.fitting.likelihood import RowLikelihood
from pygam_formula.linalg.symmetric import SelectedEntries, SymmetricMatrix


class BoundaryReached(Exception):
    """An iteration keeps running into the end of the family's range."""


def ends_of_range(family: Family) -> list[float]:
    """The finite values of the first predictor at which the family's mean reaches an end of its range."""
    return [end for end in family.eta_range if np.isfinite(end)]


@dataclass(frozen=True, eq=False)
class Boundary:
    """The ``ends`` of the range of η, and a typical ``level`` inside it."""

    ends: list[float]
    level: float

    @property
    def units(self) -> Floats:
        """The level less each end, as a column."""
        return self.level - np.array(self.ends)[:, None]

    def distances(self, eta: Floats) -> Floats:
        """r, as (ends, rows). It is 0 on the boundary and 1 at the typical level."""
        return (eta[:1] - np.array(self.ends)[:, None]) / self.units

    def count_nearing(self, rows: Rows, before: Floats, after: Floats) -> int:
        """How many rows have more than halved their distance between two sets of coefficients."""
        return rows.total(partial(self._count_nearing, before, after))

    def is_near(self, rows: Rows, family: Family, coef: Floats, distance: float) -> bool:
        """Whether a row whose response is on the boundary is fitted within this distance of it."""
        return rows.total(partial(self._count_near, family, coef, distance)) > 0

    def _count_nearing(self, before: Floats, after: Floats, rows: LaidOut) -> int:
        return int(np.count_nonzero(self.distances(rows.eta(after)) < self.distances(rows.eta(before)) / 2))

    def _count_near(self, family: Family, coef: Floats, distance: float, rows: LaidOut) -> int:
        is_inside = self.distances(family.links[0].link(rows.block.response.y[None])) > 0
        return int(np.count_nonzero(~is_inside & (self.distances(rows.eta(coef)) < distance)))


@dataclass(frozen=True, eq=False)
class BarrierLoss:
    """A family's loss with the barrier, whose ε is ``strength``.

    Attributes:
        least_curvature: If given, each row's curvature is the family's alone, and at least this. The criteria and
            the covariance take that curvature. The barrier's own grows without limit as ε → 0; and on the boundary
            the family's need not give a positive definite H + S.
    """

    family: Family
    boundary: Boundary
    strength: float
    least_curvature: float | None = None

    @quietly
    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss:
        own, r, units = self.family.loss(response, eta, theta), self.boundary.distances(eta), self.boundary.units
        value = own.value + self.strength * (r - 1 - np.log(r)).sum(axis=0)
        own.gradient[0] += self.strength * ((1 - 1 / r) / units).sum(axis=0)
        if self.least_curvature is None:
            own.curvature[0, 0] += self.strength * ((r * units) ** -2).sum(axis=0)
        else:
            own.curvature[0, 0] = np.maximum(own.curvature[0, 0], self.least_curvature)
        return replace(own, value=value)

    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes:
        assert self.least_curvature is not None
        slopes = self.family.loss_slopes(response, eta, theta)
        is_held = ~(self.family.loss(response, eta, theta).curvature[0, 0] > self.least_curvature)
        slopes.curvature_by_eta[0, 0, :, is_held] = slopes.curvature_by_theta[:, 0, 0, is_held] = 0
        return slopes


@dataclass(frozen=True, eq=False, kw_only=True)
class BarrierLikelihood(RowLikelihood):
    """The sum of a ``BarrierLoss`` over the rows, whose observed curvature also serves as its information.

    The expected curvature is infinite on the boundary. It would claim that the means there are known exactly, and
    give GCV a spike wherever one comes near.
    """

    barrier: BarrierLoss

    @property
    def row_loss(self) -> BarrierLoss:
        return self.barrier

    def information(self, coef: Floats, theta: Floats) -> SymmetricMatrix:
        return self.expand(coef, theta).hessian

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        return self.rows.total(partial(_curvature_by_coef, self.barrier, coef, matrix()))


def _curvature_by_coef(barrier: BarrierLoss, coef: Floats, matrix: SelectedEntries, rows: LaidOut) -> Floats:
    by_eta = barrier.loss_slopes(rows.block.response, rows.eta(coef), np.empty(0)).curvature_by_eta[0, 0]
    return rows.design.transpose_times(rows.design.quadratic(matrix)[0] * by_eta)
