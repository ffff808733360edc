"""Weighted backfitting."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.classical.components import Component, Curve
from pygam_formula.classical.least_squares import LeastSquares
from pygam_formula.classical.smoothers.base import LinearSmoother, PartialResiduals


@dataclass(frozen=True, eq=False)
class Sweep:
    """The model after one cycle through its terms. Arrays have a column per response.

    Attributes:
        parts: Each component's values at its points, less their polynomial part.
        change: The root mean square of how far the parts moved, over the standard deviation of the response.
    """

    parts: tuple[Floats, ...]
    states: tuple[Any, ...]
    residuals: Floats
    change: float


class Backfitter:
    """The modified backfitting of Buja, Hastie and Tibshirani (1989).

    One least-squares step fits the parametric terms together with each smoother's polynomial part, which is where
    correlated covariates would otherwise slow the cycle down. Then each smoother fits its partial residuals in turn.
    """

    def __init__(
        self, parametric: Floats, components: Sequence[Component], weights: Floats, kept: Bools | None = None
    ) -> None:
        self.parametric, self.components, self.weights = parametric, list(components), weights
        polynomials = [each.trend.design[each.index, 1:] for each in components]
        self.linear = LeastSquares(np.column_stack([parametric, *polynomials]), weights, kept)
        self._bounds = np.cumsum([parametric.shape[1], *(columns.shape[1] for columns in polynomials)])

    @property
    def is_linear(self) -> bool:
        return all(isinstance(each.smoother, LinearSmoother) for each in self.components)

    def reweighted(self, weights: Floats) -> Backfitter:
        components = [each.reweighted(weights) for each in self.components]
        return Backfitter(self.parametric, components, weights, self.linear.kept)

    def sweeps(self, y: Floats, start: Sweep | None = None) -> Iterator[Sweep]:
        """Yield the state after each backfitting cycle, until the caller stops."""
        parts = start.parts if start else tuple(np.zeros((len(c.smoother.x), y.shape[1])) for c in self.components)
        states = start.states if start else (None,) * len(parts)
        size = self.variation(y)
        accelerate = _Anderson([each.trend.root_weights for each in self.components]) if self.is_linear else None
        while True:
            sweep = self._sweep(y, parts, states, size)
            yield sweep
            parts, states = accelerate(parts, sweep.parts) if accelerate and parts else sweep.parts, sweep.states

    def retune(self, y: Floats, sweep: Sweep, scale: float | None, *, afresh: bool) -> tuple[Sweep, float]:
        """A cycle in which each automatic smoother first chooses its smoothness, and the largest change in df."""
        parts, states, df = list(sweep.parts), list(sweep.states), self.degrees_of_freedom(sweep)
        residuals, moved = self._residuals(y, parts), 0.0
        for j, component in enumerate(self.components):
            if component.smoother.automatic:
                spent = self.parametric_rank - 1 + df.sum() - df[j]
                values = (residuals + component.by_row(parts[j]))[:, 0]
                partial = PartialResiduals(values, self.weights, component.index, spent, scale)
                self.components[j] = replace(component, smoother=component.smoother.tuned(partial, afresh=afresh))
                parts[j], states[j] = self._update(j, residuals, parts[j], states[j])
                moved = max(moved, abs((new := self._df(j, states[j])) - df[j]) / max(new, 1))
                df[j] = new
        return Sweep(tuple(parts), tuple(states), residuals, np.inf), moved

    @property
    def parametric_rank(self) -> int:
        return int(self.linear.kept[: self._bounds[0]].sum())

    def degrees_of_freedom(self, sweep: Sweep) -> Floats:
        return np.array([self._df(j, state) for j, state in enumerate(sweep.states)])

    def curves(self, y: Floats, sweep: Sweep) -> tuple[Floats, list[Curve], list[Floats]]:
        """The parametric coefficients, and each component's centred curve with its values at the points."""
        coef = self.linear.coef(self._without(y, sweep.parts))
        parametric, curves, at_points = coef[: self._bounds[0]], [], []
        for j, (component, state) in enumerate(zip(self.components, sweep.states, strict=True)):
            values = component.smoother.values(state)
            curve, centred, mean = component.curve(state, values, self.polynomial_coef(coef, j))
            parametric = parametric + self.constant * mean
            curves.append(curve)
            at_points.append(centred)
        return parametric, curves, at_points

    @property
    def constant(self) -> Floats:
        """The parametric coefficients of the function 1, as a column."""
        if (self.parametric[:, 0] == 1).all():
            return np.eye(self._bounds[0], 1)
        return self.linear.coef(np.ones((len(self.weights), 1)))[: self._bounds[0]]

    def variation(self, y: Floats) -> float:
        """√(Σ w (y − ȳ)²), or a floor that rounding sets."""
        mean = self.weights @ y / self.weights.sum()
        floor = 1e-7 * np.sqrt(self.weights.sum()) * np.abs(mean).max()
        return float(max(np.sqrt(np.sum(self.weights @ (y - mean) ** 2)), floor)) or 1.0

    def polynomial_coef(self, coef: Floats, j: int) -> Floats:
        """Component j's rows of the least-squares coefficients, under a zero for its constant."""
        return np.vstack([np.zeros_like(coef[:1]), coef[self._bounds[j] : self._bounds[j + 1]]])

    def _df(self, j: int, state: Any) -> float:
        """The trace, less the constant and any polynomial column that an earlier term already has."""
        shared = np.count_nonzero(~self.linear.kept[self._bounds[j] : self._bounds[j + 1]])
        return max(self.components[j].smoother.trace(state) - 1 - shared, 0.0)

    def _without(self, y: Floats, parts: Sequence[Floats]) -> Floats:
        return y - sum(each.by_row(part) for each, part in zip(self.components, parts, strict=True))

    def _residuals(self, y: Floats, parts: Sequence[Floats]) -> Floats:
        return self.linear.residuals(self._without(y, parts))

    def _sweep(self, y: Floats, parts: Sequence[Floats], states: Sequence[Any], size: float) -> Sweep:
        residuals = self._residuals(y, parts)
        updates = [self._update(j, residuals, parts[j], states[j]) for j in range(len(parts))]
        moves = zip(self.components, parts, updates, strict=True)
        squares = sum(np.sum(each.smoother.weights @ (new - old) ** 2) for each, old, (new, _) in moves)
        new_parts, new_states = tuple(part for part, _ in updates), tuple(state for _, state in updates)
        return Sweep(new_parts, new_states, self.linear.residuals(residuals), float(np.sqrt(squares)) / size)

    def _update(self, j: int, residuals: Floats, part: Floats, state: Any) -> tuple[Floats, Any]:
        """Smooth component j's partial residuals, and bring ``residuals`` up to date in place."""
        component = self.components[j]
        state = component.smoother.fit(component.pool(self.weights[:, None] * residuals) + part, state)
        new = component.trend.residuals(component.smoother.values(state))
        residuals -= component.by_row(new - part)
        return new, state


class _Anderson:
    """Anderson's (1965) acceleration: go on from the mixture of the last few cycles whose change is least."""

    def __init__(self, scales: Sequence[Floats], depth: int = 8) -> None:
        self._scales = np.concatenate(scales) if scales else np.empty((0, 1))
        self._splits = np.cumsum([len(scale) for scale in scales])[:-1]
        self._results: deque[Floats] = deque(maxlen=depth)
        self._changes: deque[Floats] = deque(maxlen=depth)

    def __call__(self, before: Sequence[Floats], after: Sequence[Floats]) -> tuple[Floats, ...]:
        result = np.concatenate(after)
        self._results.append(result)
        self._changes.append(((result - np.concatenate(before)) * self._scales).ravel())
        changes = np.array(self._changes)
        lengths = np.sqrt(np.einsum("ij,ij->i", changes, changes))
        if not lengths.all():
            return tuple(after)
        cosines = changes @ changes.T / np.outer(lengths, lengths)
        mixture = np.linalg.solve(cosines + 1e-10 * np.eye(len(lengths)), 1 / lengths) / lengths
        mixed = sum(share * past for share, past in zip(mixture / mixture.sum(), self._results, strict=True))
        return tuple(np.split(mixed, self._splits))
