"""The loss as a function of the coefficients, which is all that P-IRLS and the criteria know of the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.design.rows import LaidOut, Rows
from pygam_formula.families.base import Family, Loss, LossSlopes, Response
from pygam_formula.linalg.inverse import Inverse
from pygam_formula.linalg.symmetric import SelectedEntries, SymmetricMatrix


class Expansion(NamedTuple):
    """The loss at some coefficients β, with its gradient and its Hessian H = X′WX."""

    value: float
    gradient: Floats
    hessian: SymmetricMatrix

    def moved(self, step: Floats) -> Expansion:
        """The expansion after this step in β, were the loss quadratic."""
        change = self.hessian @ step
        return Expansion(self.value + float(step @ (self.gradient + change / 2)), self.gradient + change, self.hessian)


class Slopes(NamedTuple):
    """How tr(V H) changes for a fixed V, and the loss's derivatives in the family's q parameters θ."""

    trace_by_coef: Floats  # (p,)
    trace_by_theta: Floats  # (q,)
    value_by_theta: Floats  # (q,)
    value_by_theta2: Floats  # (q, q)
    gradient_by_theta: Floats  # (q, p)


class Likelihood(Protocol):
    """The log-likelihood ``saturated(θ, φ) − loss(β, θ) / φ``, in working coordinates."""

    @property
    def nobs(self) -> int: ...

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        """Its value is infinite, and the rest of no use, where the coefficients are outside the family's range."""

    def slopes(self, coef: Floats, theta: Floats, inverse: Inverse) -> Slopes: ...

    def information(self, coef: Floats, theta: Floats) -> SymmetricMatrix | None:
        """The expected Hessian, or None if the observed one serves."""

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        """The gradient of tr(matrix × information) for a fixed matrix. GCV and UBRE need it."""

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        """With its gradient and Hessian in (θ, log φ)."""


class RowLoss(Protocol):
    """Each row's loss with its derivatives, as a family gives them."""

    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss: ...

    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes: ...


@dataclass(frozen=True, eq=False)
class RowLikelihood:
    """A likelihood that is a sum over rows. Each method is one pass."""

    rows: Rows
    family: Family
    _saturated_at: dict[tuple[float, ...], tuple[float, Floats, Floats]] = field(default_factory=dict, repr=False)

    @property
    def nobs(self) -> int:
        return self.rows.size

    @property
    def row_loss(self) -> RowLoss:
        return self.family

    def expand(self, coef: Floats, theta: Floats) -> Expansion:
        return self.rows.total(partial(_expand, self.row_loss, coef, theta))

    def slopes(self, coef: Floats, theta: Floats, inverse: Inverse) -> Slopes:
        return self.rows.total(partial(row_slopes, self.row_loss, coef, theta, inverse.selected()))

    def information(self, coef: Floats, theta: Floats) -> SymmetricMatrix | None:
        if self.family.is_canonical:
            return None
        return self.rows.total(partial(_information, self.family, coef, theta))

    def information_by_coef(self, coef: Floats, matrix: Callable[[], SelectedEntries]) -> Floats:
        return self.rows.total(partial(_information_by_coef, self.family, coef, matrix()))

    def saturated(self, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        """Where θ and φ are not estimated, one pass serves the whole search."""
        if (key := (*theta, scale)) not in self._saturated_at:
            self._saturated_at[key] = self.rows.total(partial(_saturated, self.family, theta, scale))
        return self._saturated_at[key]


def _expand(family: RowLoss, coef: Floats, theta: Floats, rows: LaidOut) -> Expansion:
    loss = family.loss(rows.block.response, rows.eta(coef), theta)
    gradient, hessian = rows.design.transpose_times(loss.gradient), rows.design.gram(loss.curvature)
    value = float(loss.value.sum())
    valid = np.isfinite(value) and np.isfinite(gradient).all() and hessian.is_finite()
    return Expansion(value if valid else np.inf, gradient, hessian)


def row_slopes(family: RowLoss, coef: Floats, theta: Floats, inverse: SelectedEntries, rows: LaidOut) -> Slopes:
    slopes = family.loss_slopes(rows.block.response, rows.eta(coef), theta)
    variances = rows.design.quadratic(inverse)
    return Slopes(
        rows.design.transpose_times(np.einsum("abi,abci->ci", variances, slopes.curvature_by_eta)),
        np.einsum("abi,qabi->q", variances, slopes.curvature_by_theta),
        slopes.value_by_theta.sum(axis=-1),
        slopes.value_by_theta2.sum(axis=-1),
        np.reshape([rows.design.transpose_times(each) for each in slopes.gradient_by_theta], (len(theta), len(coef))),
    )


def _information(family: Family, coef: Floats, theta: Floats, rows: LaidOut) -> SymmetricMatrix:
    return rows.design.gram(family.information(rows.block.response, rows.eta(coef), theta))


def _information_by_coef(family: Family, coef: Floats, matrix: SelectedEntries, rows: LaidOut) -> Floats:
    slope = family.information_by_eta(rows.block.response, rows.eta(coef))
    return rows.design.transpose_times(rows.design.quadratic(matrix)[0] * slope)


def _saturated(family: Family, theta: Floats, scale: float, rows: LaidOut) -> tuple[float, Floats, Floats]:
    return family.saturated(rows.block.response, theta, scale)
