"""What loess, kernels and nearest neighbours share: each fitted value is a weighted sum of nearby responses."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats, Ints, indexed_rows, runs_of
from pygam_formula.classical.smoothers.base import LinearSmoother

_BLOCK_ENTRIES = 400_000
_CACHE_BYTES = 600_000_000
_ALWAYS_EXACT = 2_000


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalSmoother(LinearSmoother):
    """A linear smoother of local weights. It caches as many rows of its matrix S as memory allows.

    With one covariate and over 2,000 points, the local fit is made only at anchors, a small part of a neighbourhood
    apart, and joined by straight lines. The state is the response itself.
    """

    @abstractmethod
    def rows(self, x: Floats) -> Floats | sparse.csr_array:
        """For each of a few places, the weight that each point's response has in the fit there."""

    def resolution(self, place: Floats) -> float:
        """The distance from this place within which the fit may be interpolated linearly."""
        return 0.0

    @property
    def row_length(self) -> int:
        """About how many numbers ``rows`` works on for each place."""
        return len(self.x)

    def fit(self, y: Floats, previous: Any = None) -> Floats:
        return y

    def values(self, state: Floats) -> Floats:
        return self._from_anchors @ self._at_anchors(state)

    def evaluate(self, state: Floats, x: Floats) -> Floats:
        places, index = indexed_rows(x)
        fit = np.empty((len(places), state.shape[1]))
        bridged = self._is_bridged(places)
        if bridged.any():
            fit[bridged] = self._interpolation(places[bridged]) @ self._at_anchors(state)
        direct = np.flatnonzero(~bridged)
        for block in blocks(len(direct), self.row_length):
            fit[direct[block]] = self.rows(places[direct[block]]) @ state
        return fit[index]

    def adjoint(self, y: Floats) -> Floats:
        gathered = self._from_anchors.T @ (self.weights[:, None] * y)
        return sum(rows.T @ gathered[block] for block, rows in self._anchor_rows()) / self.weights[:, None]

    def trace(self, state: Any = None) -> float:
        return self._trace

    @cached_property
    def _trace(self) -> float:
        by_anchor = self._from_anchors.T.tocsr()
        return float(sum(by_anchor[block].multiply(rows).sum() for block, rows in self._anchor_rows()))

    def _at_anchors(self, y: Floats) -> Floats:
        return np.vstack([rows @ y for _, rows in self._anchor_rows()])

    def _anchor_rows(self) -> Iterator[tuple[slice, Any]]:
        for number, block in enumerate(blocks(len(self._anchors), self.row_length)):
            yield block, self._kept[number] if number < len(self._kept) else self.rows(self.x[self._anchors[block]])

    @cached_property
    def _kept(self) -> list[Any]:
        kept, room = [], _CACHE_BYTES
        for block in blocks(len(self._anchors), self.row_length):
            rows = self.rows(self.x[self._anchors[block]])
            if isinstance(rows, np.ndarray) and np.count_nonzero(rows) < 0.3 * rows.size:
                rows = sparse.csr_array(rows)
            kept.append(rows)
            room -= rows.nbytes if isinstance(rows, np.ndarray) else 12 * rows.nnz
            if room < 0:
                break
        return kept

    @cached_property
    def _anchors(self) -> Ints:
        points, covariates = self.x.shape
        if covariates > 1 or points <= _ALWAYS_EXACT:
            return np.arange(points)
        line, anchors = self.x[:, 0], [0]
        while (last := anchors[-1]) < points - 1:
            reach = np.searchsorted(line, line[last] + self.resolution(self.x[last]), side="right") - 1
            anchors.append(max(int(reach), last + 1))
        return np.array(anchors)

    @cached_property
    def _from_anchors(self) -> sparse.csr_array:
        """The matrix that interpolates linearly from the fit at the anchors to every point."""
        thinned = len(self._anchors) < len(self.x)
        return self._interpolation(self.x) if thinned else sparse.eye_array(len(self.x), format="csr")

    def _is_bridged(self, x: Floats) -> np.ndarray:
        """Whether each place lies between two anchors that have skipped points."""
        if len(self._anchors) == len(self.x):
            return np.zeros(len(x), dtype=bool)
        skips = np.concatenate([[False], np.diff(self._anchors) > 1, [False]])
        return skips[np.searchsorted(self.x[self._anchors, 0], x[:, 0])]

    def _interpolation(self, x: Floats) -> sparse.csr_array:
        line = self.x[self._anchors, 0]
        left = np.clip(np.searchsorted(line, x[:, 0]) - 1, 0, len(line) - 2)
        share = (x[:, 0] - line[left]) / (line[left + 1] - line[left])
        entries = np.column_stack([1 - share, share]).ravel(), np.column_stack([left, left + 1]).ravel()
        return sparse.csr_array((*entries, 2 * np.arange(len(x) + 1)), shape=(len(x), len(line)))


def blocks(count: int, row_length: int) -> list[slice]:
    """Runs of rows whose work stays in the processor's cache."""
    return runs_of(count, max(_BLOCK_ENTRIES // row_length, 8))


def monomials(covariates: Floats, degree: int) -> Floats:
    """Every product of up to ``degree`` covariates, the constant first. Both arrays run over them on the first axis."""
    products: dict[tuple[int, ...], Floats] = {(): np.ones(covariates.shape[1:])}
    for order in range(1, degree + 1):
        for factors in combinations_with_replacement(range(len(covariates)), order):
            products[factors] = products[factors[:-1]] * covariates[factors[-1]]
    return np.array(list(products.values()))
