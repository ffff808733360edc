"""The cubic smoothing spline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import scipy  # loads its large subpackages only on first use

from pygam_formula.arrays import Floats
from pygam_formula.classical.smoothers.base import LinearSmoother, PartialResiduals, unit_interval
from pygam_formula.classical.smoothers.state_space import StateSpace

_COMPLEX_STEP = 1e-20
# Bounds on log(sp / Σw): from interpolation to a straight line.
_ROUGHEST, _STIFFEST = -90.0, 14.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothingSpline(LinearSmoother):
    """Minimises Σ w (y − f)² + sp ∫ f″², with x scaled to [0, 1], in time proportional to the number of points.

    The minimiser is a natural cubic spline with a knot at each point. Its state is the value and slope at each knot,
    found in the state-space form of Wecker and Ansley (1983).

    Attributes:
        df: If given, ``reweighted`` moves sp so that the trace stays df + 1.
    """

    sp: float
    df: float | None = None

    @property
    def exact_degree(self) -> int:
        return 1

    @property
    def settings(self) -> dict[str, Any]:
        return {"sp": self.sp}

    def reweighted(self, weights: Floats) -> Self:
        moved = replace(self, weights=weights, sp=self.sp * float(weights.sum() / self.weights.sum()))
        return replace(self, weights=weights) if self.df is None else moved.with_df(self.df)

    def near_df(self, df: float) -> Self:
        """A first guess, from df ≈ (Σw / 64 sp)^¼ ∫ p^¼, where p is the density of the weight (Silverman 1984)."""
        shares, _ = np.histogram(self._knots, bins=int(2 * df), weights=self._shares)
        reach = np.mean((np.maximum(shares, 0) * len(shares)) ** 0.25)
        return self._at(float(4 * np.log(reach / df) - np.log(64)))

    def with_df(self, df: float) -> Self:
        """The spline whose trace is df + 1, by a bracketed secant search on log(trace − 2), which is nearly linear."""
        if df <= 1 or df >= len(self.x) - 1:
            return self._at(_STIFFEST if df <= 1 else _ROUGHEST)
        low, high, slope = _ROUGHEST, _STIFFEST, -0.25 * df / (df - 1)
        level, last = float(np.clip(self._level, low, high)), None
        for _ in range(100):
            spline = self._at(level)
            miss = float(np.log(max(spline._trace - 2, 1e-300) / (df - 1)))
            if abs(miss) < 1e-7 or high - low < 1e-9:
                break
            low, high = (level, high) if miss > 0 else (low, level)
            if last is not None:
                slope = min((miss - last[1]) / (level - last[0]), -1e-9)
            last, level = (level, miss), level - miss / slope
            if not low < level < high:
                level = (low + high) / 2
        return spline

    def tuned(self, residuals: PartialResiduals, *, afresh: bool) -> Self:
        weighted = (self._shares * residuals.pooled)[:, None]

        @cache
        def assess(level: float) -> tuple[float, float]:
            system = self._at(level)._system(1 + 1j * _COMPLEX_STEP)
            trace = _trace_of(system)
            return residuals.score(system.solve(weighted)[0][:, 0, 0], trace), trace

        stride, best = 1.5, self._level
        if afresh:  # GCV can have several minima: walk from the straight line until it is clearly past the lowest
            best = level = 4.0
            while level > max(best - 12 * stride, _ROUGHEST) and assess(level)[1] < 0.99 * len(self.x):
                level -= stride
                best = min(best, level, key=lambda candidate: assess(candidate)[0])
        limits = max(best - stride, _ROUGHEST), min(best + stride, _STIFFEST)
        with np.errstate(invalid="ignore"):  # the score is infinite where no degrees of freedom are left
            found = scipy.optimize.minimize_scalar(
                lambda level: assess(level)[0], bounds=limits, options={"xatol": 2e-3}
            )
        return self._at(found.x if found.fun < assess(best)[0] else best)

    def fit(self, y: Floats, previous: Any = None) -> Floats:
        return self._factors.solve(self._shares[:, None] * y)[0]

    def values(self, state: Floats) -> Floats:
        return state[:, 0]

    def evaluate(self, state: Floats, x: Floats) -> Floats:
        """Hermite's cubic between the knots, and the tangent beyond them."""
        position, knots = unit_interval(x, self.x), self._knots
        inside = np.clip(position, 0, 1)
        left = np.clip(np.searchsorted(knots, inside, side="right") - 1, 0, len(knots) - 2)
        gap = (knots[left + 1] - knots[left])[:, None]
        t = np.divide((inside - knots[left])[:, None], gap, out=np.zeros_like(gap), where=gap > 0)
        value, slope = state[:, 0], state[:, 1]
        cubic = value[left] + t**2 * (3 - 2 * t) * (value[left + 1] - value[left])
        cubic += gap * t * (1 - t) * ((1 - t) * slope[left] - t * slope[left + 1])
        return cubic + (position - inside)[:, None] * slope[np.where(position > 1, -1, 0)]

    def adjoint(self, y: Floats) -> Floats:
        return self.smooth(y)

    def trace(self, state: Any = None) -> float:
        return self._trace

    @cached_property
    def _trace(self) -> float:
        return _trace_of(self._system(1 + 1j * _COMPLEX_STEP))

    @cached_property
    def _factors(self) -> StateSpace:
        return self._system(1.0)

    @cached_property
    def _knots(self) -> Floats:
        return unit_interval(self.x, self.x)

    @cached_property
    def _shares(self) -> Floats:
        return self.weights / self.weights.sum()

    @property
    def _level(self) -> float:
        return float(np.log(max(self.sp / self.weights.sum(), np.exp(_ROUGHEST))))

    def _at(self, level: float) -> Self:
        return replace(self, sp=float(np.exp(level) * self.weights.sum()))

    def _system(self, weight_factor: complex) -> StateSpace:
        gaps = np.diff(self._knots)
        cross = gaps * gaps / 2
        noise = np.array([[cross * gaps * (2 / 3), cross], [cross, gaps]]) * np.exp(-self._level)
        return StateSpace(self._shares * weight_factor, gaps[None], noise)


def _trace_of(system: StateSpace) -> float:
    """tr S is the derivative of log det(c W + sp K) in c at 1, which a complex step gives to full precision."""
    pivots = system.diagonal
    return float(np.sum(pivots.imag / pivots.real) / _COMPLEX_STEP)
