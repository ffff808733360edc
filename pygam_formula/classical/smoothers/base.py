"""The interface of a smoother, and the criterion by which it chooses its own smoothness."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.lazy import Caching


@dataclass(frozen=True, eq=False)
class PartialResiduals:
    """The working response less the other terms, which one smoother is to fit.

    Attributes:
        index: Each row's position among the smoother's points.
        spent: The degrees of freedom that the other terms use, the intercept's apart.
        scale: The variance of a residual of weight one, if the family fixes it.
    """

    values: Floats
    weights: Floats
    index: Ints
    spent: float = 0.0
    scale: float | None = None

    @cached_property
    def pooled_weights(self) -> Floats:
        return np.bincount(self.index, self.weights).astype(float)

    @cached_property
    def pooled(self) -> Floats:
        """The weighted mean at each point."""
        return np.bincount(self.index, self.weights * self.values) / self.pooled_weights

    def binned(self, x: Floats, most: int) -> tuple[Floats, PartialResiduals]:
        """For a quick search: a lone covariate in at most this many bins."""
        if x.shape[1] > 1 or len(x) <= most:
            return x, self
        centres, bins = binned_points(x, self.pooled_weights, most)
        return centres, replace(self, index=bins[self.index])

    def score(self, fitted: Floats, trace: float) -> float:
        """The whole model's GCV, n RSS / (n − df)², or its UBRE, RSS / n + 2 φ df / n, where φ is known."""
        rows, df = len(self.values), self.spent + trace
        squares = float(self.weights @ (self.values - fitted[self.index]) ** 2)
        if self.scale is not None:
            return (squares + 2 * self.scale * df) / rows
        return rows * squares / (rows - df) ** 2 if df < rows - 0.5 else np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Smoother(Caching, ABC):
    """A way to smooth, with the points that it smooths over.

    Responses have a row per point and any number of columns, which are smoothed separately. ``fit`` returns a state
    that only the same smoother understands.

    Attributes:
        x: The distinct points, sorted, with a column per covariate.
        counts: How many rows lie at each point.
        weights: The sum of those rows' weights, all positive.
        automatic: Whether ``tuned`` is to choose the smoothness.
    """

    x: Floats
    counts: Ints
    weights: Floats
    automatic: bool = False

    #: Whether tied rows may be replaced by their weighted mean. If not, every row is a point.
    pools_ties: ClassVar[bool] = True

    @property
    def exact_degree(self) -> int:
        """The degree of the polynomials that pass through it unchanged."""
        return 0

    @property
    def settings(self) -> dict[str, Any]:
        """Its arguments, as a formula would give them."""
        return {}

    def reweighted(self, weights: Floats) -> Self:
        return replace(self, weights=weights)

    def tuned(self, residuals: PartialResiduals, *, afresh: bool) -> Self:
        """This smoother with the smoothness that suits the residuals: sought everywhere, or near the present one."""
        return self

    @abstractmethod
    def fit(self, y: Floats, previous: Any = None) -> Any:
        """Smooth ``y``. The ``previous`` state, for a similar response, may save work."""

    def values(self, state: Any) -> Floats:
        """The fit at the smoother's own points."""
        return self.evaluate(state, self.x)

    @abstractmethod
    def evaluate(self, state: Any, x: Floats) -> Floats:
        """The fit at any points."""

    @abstractmethod
    def trace(self, state: Any) -> float:
        """The degrees of freedom of a fit to one column, the constant included."""


class LinearSmoother(Smoother):
    """A smoother whose fit is S y, with a matrix S that does not depend on y."""

    def smooth(self, y: Floats) -> Floats:
        return self.values(self.fit(y))

    @abstractmethod
    def adjoint(self, y: Floats) -> Floats:
        """W⁻¹ S' W y, with W the weights."""


def binned_points(x: Floats, weights: Floats, most: int) -> tuple[Floats, Ints]:
    """Bins of one sorted covariate that are narrow both in width and in share: their centres, and each point's bin."""
    line, levels = x[:, 0], np.linspace(0, 1, most // 2, endpoint=False)
    edges = np.union1d(np.quantile(line, levels), line[0] + levels * (line[-1] - line[0]))
    bins = np.unique(np.searchsorted(edges, line, side="right"), return_inverse=True)[1]
    centres = np.bincount(bins, line * weights) / np.bincount(bins, weights)
    centres[[0, -1]] = line[[0, -1]]  # the range sets the scale of a penalty
    return centres[:, None], bins


def unit_interval(x: Floats, knots: Floats) -> Floats:
    """One covariate, on the scale that takes the sorted knots from 0 to 1."""
    return (x[:, 0] - knots[0, 0]) / (knots[-1, 0] - knots[0, 0])
