"""A block of the model matrix X, known only through the four products that a fit needs.

Per-row quantities have a leading axis for each linear predictor they belong to, and the row last.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from pygam_formula.arrays import Floats, slices_of
from pygam_formula.design.parts import IndexedPart, Part, cross
from pygam_formula.linalg.arrow import Arrow


@dataclass(frozen=True, eq=False)
class Design:
    """X as parts side by side, each feeding one linear predictor, and then the corner's random effect."""

    head: tuple[Part, ...]
    predictors: tuple[int, ...]
    corner: IndexedPart | None = None

    @cached_property
    def _placed(self) -> list[tuple[Part, int, slice]]:
        """Each part with its linear predictor and its columns."""
        parts = (*self.head, self.corner) if self.corner else self.head
        return list(zip(parts, (*self.predictors, 0), slices_of([part.size for part in parts]), strict=False))

    @property
    def _head_size(self) -> int:
        return self._placed[len(self.head) - 1][2].stop

    def times(self, coef: Floats) -> Floats:
        """X b, as (predictors, rows)."""
        totals: dict[int, Floats] = {}
        for part, predictor, span in self._placed:
            if predictor in totals:
                totals[predictor] += part.times(coef[span])
            else:
                totals[predictor] = part.times(coef[span])
        return totals[0][None] if len(totals) == 1 else np.stack(list(totals.values()))

    def transpose_times(self, values: Floats) -> Floats:
        """X′ v."""
        return np.concatenate([part.transpose_times(values[predictor]) for part, predictor, _ in self._placed])

    def gram(self, weights: Floats) -> Arrow:
        """X′ W X."""
        head = np.empty((self._head_size,) * 2)
        pairs = combinations_with_replacement(self._placed[: len(self.head)], 2)
        for (left, first, rows), (right, second, columns) in pairs:
            between = weights[first, second]
            head[rows, columns] = left.gram(between) if left is right else cross(left, right, between)
            head[columns, rows] = head[rows, columns].T
        if self.corner is None:
            return Arrow.of(head)
        border = np.hstack([cross(self.corner, part, weights[0, 0]) for part in self.head])
        shape = (self.corner.bins, self.corner.width, len(head))
        return Arrow(head, border.reshape(shape), self.corner.gram_by_bin(weights[0, 0]))

    def cross(self, other: Design, weights: Floats) -> Floats:
        """X′ W Z, dense, where Z has the same columns on other rows. For one linear predictor."""
        return np.block([[cross(left, right, weights) for right, *_ in other._placed] for left, *_ in self._placed])

    def quadratic(self, matrix: Arrow) -> Floats:
        """diag(X V X′) for each pair of linear predictors, as (predictors, predictors, rows)."""
        head, count = self._placed[: len(self.head)], max(self.predictors) + 1
        totals = []
        for predictor in range(count):
            first, *others = (part.times(matrix.head[span]) for part, own, span in head if own == predictor)
            product = sum(others, first)
            if self.corner is not None:
                product += self.corner.times(2 * matrix.flat_border)
            total = np.zeros((count, len(product)))
            for part, own, span in head:
                total[own] += part.row_dot(product[:, span])
            totals.append(total)
        if self.corner is not None:
            totals[0][0] += self.corner.quadratic_by_bin(matrix.corner)
        return np.stack(totals)
