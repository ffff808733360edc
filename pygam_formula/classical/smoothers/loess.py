"""Loess: local polynomials in nearest-neighbour windows."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.classical.smoothers.local import LocalSmoother, monomials


@dataclass(frozen=True, eq=False, kw_only=True)
class Loess(LocalSmoother):
    """A polynomial fitted at each place, with tricube weights on the nearest ``span`` of the rows.

    Cleveland and Devlin (1988). Distance is Euclidean in the covariates' own units, as in R's gam package.
    """

    span: float
    degree: int

    @property
    def exact_degree(self) -> int:
        return self.degree

    @property
    def settings(self) -> dict[str, Any]:
        return {"span": self.span, "degree": self.degree}

    @property
    def neighbours(self) -> int:
        total = int(self.counts.sum())
        return min(int(total * self.span + 1e-5), total)

    @property
    def row_length(self) -> int:
        return int(self.counts.sum()) * comb(self.x.shape[1] + self.degree, self.degree)

    def resolution(self, place: Floats) -> float:
        return float(self._radius(np.abs(self.x.T - place))[0]) / 100

    def rows(self, x: Floats) -> Floats:
        offsets = self.x.T[:, None, :] - x.T[:, :, None]
        distances = np.sqrt(np.einsum("kij,kij->ij", offsets, offsets))
        radius = self._radius(distances)[:, None]
        # Where ties fill the whole window, it shrinks to them.
        reach = np.minimum(np.divide(distances, radius, out=np.sign(distances), where=radius > 0), 1)
        closeness = 1 - reach * reach * reach
        shares = closeness * closeness * closeness * self.weights
        shares /= shares.sum(axis=1, keepdims=True)
        if self.degree == 0:
            return shares
        powers = monomials(offsets / np.where(radius > 0, radius, 1), self.degree)[1:].transpose(1, 0, 2)
        return shares * (1 - _tilt(powers, shares))

    def _radius(self, distances: Floats) -> Floats:
        """The window's radius: just beyond the last neighbour, so that equally distant rows keep some weight."""
        by_row = np.repeat(distances, self.counts, axis=1)
        by_row.partition(self.neighbours - 1, axis=1)
        return by_row[:, self.neighbours - 1] * np.sqrt(max(self.span, 1)) * (1 + 1e-12)


def _tilt(powers: Floats, shares: Floats) -> Floats:
    """m' C⁺ (p − m), for powers p with local mean m and covariance C: what the polynomial adds to a local mean."""
    means = powers @ shares[:, :, None]
    centred = powers - means
    covariance = (centred * shares[:, None, :]) @ centred.transpose(0, 2, 1)
    sizes = np.sqrt(np.einsum("ikk->ik", covariance)[:, :, None] + means**2)
    sizes[sizes < 1e-14] = np.inf
    variances, axes = np.linalg.eigh(covariance / sizes / sizes.transpose(0, 2, 1))
    precisions = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 1e-11)
    slopes = axes @ (precisions[:, :, None] * (axes.transpose(0, 2, 1) @ (means / sizes))) / sizes
    return (slopes.transpose(0, 2, 1) @ centred)[:, 0]
