"""Trend filtering."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.classical.smoothers.base import PartialResiduals, Smoother, unit_interval
from pygam_formula.classical.smoothers.total_variation import TotalVariation

_STRIDE = 1.5


@dataclass(frozen=True, eq=False)
class Trend:
    """Divided differences times j!, (points, order + 1, columns), and the signs of the highest one's jumps."""

    differences: Floats
    signs: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class TrendFilter(Smoother):
    """Minimises ½ Σ w (y − f)² + sp × the total variation of f's derivative of this order, with x scaled to [0, 1].

    Derivatives are divided differences (Tibshirani 2014), and the fit is a piecewise polynomial that chooses its own
    knots. Its degrees of freedom are the number of knots plus order + 1.
    """

    sp: float
    order: int

    @property
    def exact_degree(self) -> int:
        return self.order

    @property
    def settings(self) -> dict[str, Any]:
        return {"order": self.order, "sp": self.sp}

    def tuned(self, residuals: PartialResiduals, *, afresh: bool) -> Self:
        """Walk down from the least penalty that leaves no knot, until the score is clearly past its lowest."""
        x, residuals = residuals.binned(self.x, 1000)
        coarse = replace(self, x=x, counts=np.bincount(residuals.index), weights=residuals.pooled_weights)
        y = residuals.pooled[:, None]
        if afresh:
            problem = TotalVariation(unit_interval(x, x), self.order, coarse.weights, y[:, 0])
            least = np.abs(problem.given_signs(np.zeros(len(y) - 1))[1]).max()
            penalties = max(least, np.finfo(float).tiny ** 0.25) * 1.001 * _STRIDE ** -np.arange(80.0)
        else:
            penalties = self.sp * _STRIDE ** np.arange(2.0, -3, -1)
        scores, state = [], None
        for sp in penalties:
            state = replace(coarse, sp=sp).fit(y, state)
            trace = self.trace(state)
            scores.append((residuals.score(self.values(state)[:, 0], trace), trace))
            if trace > min(2 * min(scores)[1] + 12, len(residuals.values) / 2, len(y) - 1):
                break
        return replace(self, sp=float(penalties[scores.index(min(scores))]))

    def fit(self, y: Floats, previous: Trend | None = None) -> Trend:
        differences, signs = [], []
        for column, values in enumerate(y.T):
            problem, size = self._problem(values)
            states, found = problem.solve(None if previous is None else previous.signs[:, column])
            differences.append(states * size)
            signs.append(found)
        return Trend(np.stack(differences, axis=2), np.column_stack(signs))

    def values(self, state: Trend) -> Floats:
        return state.differences[:, 0]

    def evaluate(self, state: Trend, x: Floats) -> Floats:
        """Newton's polynomial through the next point and the ``order`` before it. Steps fall midway between points."""
        position, knots = unit_interval(x, self.x), unit_interval(self.x, self.x)
        ends = (knots[1:] + knots[:-1]) / 2 if self.order == 0 else knots
        first = np.clip(np.searchsorted(ends, position) - self.order, 0, len(knots) - 1 - self.order)
        fit = state.differences[first, -1]
        for lag in reversed(range(self.order)):
            fit = state.differences[first, lag] + fit * (position - knots[first + lag])[:, None] / (lag + 1)
        return fit

    def trace(self, state: Trend) -> float:
        jumps = np.abs(np.diff(state.differences[:, -1, 0])) * np.abs(state.signs[:, 0])
        return float(np.count_nonzero(jumps > 1e-9 * jumps.max()) + self.order + 1)

    def _problem(self, y: Floats) -> tuple[TotalVariation, float]:
        """The problem for y in units of its range, and that range."""
        size = float(np.ptp(y)) or 1.0
        sp = min(self.sp, 10 * size * self.weights.sum())  # no knot survives that much
        return TotalVariation(unit_interval(self.x, self.x), self.order, self.weights * size / sp, y / size), size
