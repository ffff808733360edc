"""The mean of the nearest neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy  # loads its large subpackages only on first use
from scipy import sparse

from pygam_formula.arrays import Floats, Ints
from pygam_formula.classical.smoothers.base import PartialResiduals
from pygam_formula.classical.smoothers.local import LocalSmoother, blocks

_LARGEST_TRIED = 1_000
_TIE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbours(LocalSmoother):
    """The weighted mean of the k nearest rows, with each covariate measured in standard deviations.

    Rows that tie for the last places share them equally, so that the order of the rows does not matter.
    """

    k: int

    @property
    def settings(self) -> dict[str, Any]:
        return {"k": self.k}

    @property
    def row_length(self) -> int:
        return min(self.k + 2, len(self.x))

    def rows(self, x: Floats) -> sparse.csr_array:
        distances, points = self._nearest(x)
        shares = self._shares(distances, points, self.k)
        starts = points.shape[1] * np.arange(len(x) + 1)
        return sparse.csr_array((shares.ravel(), points.ravel(), starts), shape=(len(x), len(self.x)))

    def tuned(self, residuals: PartialResiduals, *, afresh: bool) -> Self:
        largest = min(int(self.counts.sum()), _LARGEST_TRIED)
        tried = np.unique(np.geomspace(2, largest, 30).round().astype(int))
        if not afresh:
            tried = tried[np.abs(np.log(tried / self.k)) < 0.7]
        widest = replace(self, k=int(tried[-1]))
        fits, traces = np.empty((len(tried), len(self.x))), np.zeros(len(tried))
        for block in blocks(len(self.x), widest.row_length):
            distances, points = widest._nearest(self.x[block])
            for number, k in enumerate(tried):
                needed = _columns_needed(distances, k)
                shares = self._shares(distances[:, :needed], points[:, :needed], k)
                fits[number, block] = np.sum(shares * residuals.pooled[points[:, :needed]], axis=1)
                traces[number] += shares[:, 0].sum()
        return replace(self, k=int(tried[np.argmin(list(map(residuals.score, fits, traces)))]))

    def _nearest(self, x: Floats) -> tuple[Floats, Ints]:
        """The nearest points in order: enough to hold the k nearest rows and all that tie with the last."""
        count = self.row_length
        while True:
            distances, points = self._tree.query(self._standardised(x), np.arange(1, count + 1))
            if count == len(self.x) or _columns_needed(distances, self.k) < count:
                return distances, points
            count = min(count + max(count // 4, 4), len(self.x))

    def _shares(self, distances: Floats, points: Ints, k: int) -> Floats:
        counts = self.counts[points]
        last = np.argmax(np.cumsum(counts, axis=1) >= k, axis=1)
        radius = np.take_along_axis(distances, last[:, None], axis=1)
        inside = distances < radius * (1 - _TIE)
        edge = ~inside & (distances <= radius * (1 + _TIE))
        places_left = k - np.sum(counts * inside, axis=1, keepdims=True)
        shares = (inside + edge * (places_left / np.sum(counts * edge, axis=1, keepdims=True))) * self.weights[points]
        return shares / shares.sum(axis=1, keepdims=True)

    def _standardised(self, x: Floats) -> Floats:
        return (x - self.x[0]) / self._deviations

    @cached_property
    def _deviations(self) -> Floats:
        return np.repeat(self.x, self.counts, axis=0).std(axis=0)

    @cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self._standardised(self.x))


def _columns_needed(distances: Floats, k: int) -> int:
    """How many of the sorted distances can be as small as the k-th, in any row."""
    kth = distances[:, min(k, distances.shape[1]) - 1, None]
    return int(np.sum(distances <= kth * (1 + _TIE), axis=1).max())
