"""The penalty of correlated random effects: I ⊗ Σ⁻¹, where Σ is the covariance of one group's w effects.

Σ = D R D. The standard deviations in D are λ^(−1/2), as for any random effect. The correlation matrix R is given by
w(w − 1)/2 angles, whose sines are its partial correlations. So every value of the parameters is admissible, and a
correlation of ±1 is an ordinary stationary point.

The criteria know only penalties that are linear in their parameters. So in the coordinates z where the penalty is I,
they are given the w(w + 1)/2 penalties zₐ² and (zₐ + z_b)², which span every change of it. The chain rule
does the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from pygam_formula.arrays import Floats, Ints

# R is drawn this far toward I, so that it has an inverse.
_LEAST_EIGENVALUE = 1e-9
# The unit of the angles. It keeps the search's longest step, which suits log λ, within a quarter of a turn.
_RADIANS = 0.25


@dataclass(frozen=True, eq=False)
class CorrelatedEffects:
    """Where a term's correlated effects stand. ``members`` are the positions of its w log λ and then of its angles."""

    columns: slice
    width: int
    members: Ints

    @property
    def groups(self) -> int:
        return (self.columns.stop - self.columns.start) // self.width

    @cached_property
    def directions(self) -> Floats:
        """A row v for each member, whose linear penalty is (v′z)²."""
        units, (later, earlier) = np.eye(self.width), np.tril_indices(self.width, -1)
        return np.vstack([units, units[later] + units[earlier]])

    def cross_rows(self, size: int) -> tuple[csr_array, Ints]:
        """The roots of the linear penalties that are not diagonal, on all the coefficients; and each row's penalty."""
        own = kron(eye_array(self.groups), self.directions[self.width :], format="csr")
        rows = csr_array((own.data, own.indices + self.columns.start, own.indptr), shape=(own.shape[0], size))
        rows.eliminate_zeros()
        return rows, np.tile(self.members[self.width :], self.groups)


class CorrelatedPenalty:
    """The penalty at given parameters.

    Attributes:
        whitener: W, with Σ = W W′.
    """

    def __init__(self, effects: CorrelatedEffects, parameters: Floats) -> None:
        self.effects, self.members, self.columns = effects, effects.members, effects.columns
        deviations, self._angles = np.exp(-parameters[: effects.width] / 2), parameters[effects.width :]
        self._correlation = correlation_matrix(self._angles, effects.width)
        root = np.linalg.cholesky(self._correlation)
        self._inverse_root = np.tril(np.linalg.inv(root))
        self.whitener = deviations[:, None] * root
        self._roots = effects.directions @ self._inverse_root / deviations

    def each_times(self, coef: Floats) -> Floats:
        return (self._projections(coef)[:, :, None] * self._roots[:, None]).reshape(len(self.members), -1)

    def each_size(self, coef: Floats) -> Floats:
        return np.square(self._projections(coef)).sum(axis=1)

    def __matmul__(self, other: Floats) -> Floats:
        root = self._roots[: self.effects.width]
        by_group = other.reshape(self.effects.groups, self.effects.width, -1)
        return (root.T @ (root @ by_group)).reshape(other.shape)

    def log_det_terms(self) -> tuple[Floats, Floats]:
        """tr(Sⱼ) and tr(Sⱼ Sₖ) of the linear penalties, whitened."""
        products = self.effects.directions @ self.effects.directions.T
        return self.effects.groups * products.diagonal(), self.effects.groups * np.square(products)

    def linear_coefficients(self) -> tuple[Floats, Floats]:
        """The whitened penalty's first and second derivatives in the parameters, with the linear penalties last."""
        first, second = (
            self._inverse_root @ each @ self._inverse_root.T
            for each in covariance_derivatives(self._angles, self.effects.width)
        )
        products = first[:, None] @ first
        return self._along_directions(-first), self._along_directions(products + products.mT - second)

    def _projections(self, coef: Floats) -> Floats:
        return self._roots @ coef.reshape(-1, self.effects.width).T

    def _along_directions(self, matrices: Floats) -> Floats:
        """The c with Σ c v v′ equal to each symmetric matrix."""
        diagonal = matrices.diagonal(axis1=-2, axis2=-1)
        later, earlier = np.tril_indices(self.effects.width, -1)
        return np.concatenate([2 * diagonal - matrices.sum(axis=-1), matrices[..., later, earlier]], axis=-1)


def correlation_matrix(angles: Floats, width: int) -> Floats:
    """R from its angles, which lie along the last axis in the order of the lower triangle, row by row."""
    padded = np.zeros((*angles.shape[:-1], width, width))
    padded[(..., *np.tril_indices(width, -1))] = _RADIANS * angles
    remaining = np.cumprod(np.cos(np.roll(padded, 1, axis=-1)), axis=-1)
    root = (np.sin(padded) + np.eye(width)) * remaining
    return (1 - _LEAST_EIGENVALUE) * root @ root.mT + _LEAST_EIGENVALUE * np.eye(width)


def covariance_derivatives(angles: Floats, width: int) -> tuple[Floats, Floats]:
    """The first and second derivatives of Σ in (log λ, angles), with D taken out on both sides.

    R is of the form a + b sin + c cos in each angle, so a difference over a quarter turn each way is exact.
    """
    turns = np.pi / 2 / _RADIANS * np.eye(len(angles))

    def by_angle(at: Floats) -> Floats:
        ahead, behind = (correlation_matrix(at[..., None, :] + sign * turns, width) for sign in (1, -1))
        return _RADIANS * (ahead - behind) / 2

    units = np.eye(width)
    by_log_sp = -(units[:, :, None] + units[:, None, :]) / 2
    first = np.concatenate([by_log_sp * correlation_matrix(angles, width), by_angle(angles)])
    second = np.empty((len(first), *first.shape))
    second[:width] = by_log_sp[:, None] * first
    second[width:, :width] = second[:width, width:].swapaxes(0, 1)
    second[width:, width:] = _RADIANS * (by_angle(angles + turns) - by_angle(angles - turns)) / 2
    return first, second
