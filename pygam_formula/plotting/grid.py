"""Estimates on a full grid of covariates, as arrays with a dimension for each; and how a panel is to show them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.columns.values import level_name
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.inference.effects.grids import Axis
from pygam_formula.plotting.ticks import distinct_numbers, number
from pygam_formula.terms.boundaries import boundary_of
from pygam_formula.terms.term import Term


@dataclass(frozen=True, eq=False)
class Dimension:
    """One covariate of a grid.

    Attributes:
        values: Its values on the grid; for a factor, its levels' codes.
        observed: The same for each row of the data, where the rows are shown.
    """

    axis: Axis
    values: Floats
    observed: Floats | None = None

    @classmethod
    def of_levels(cls, name: str, levels: Sequence[str]) -> Dimension:
        return cls(Axis(name, "", tuple(levels)), np.arange(len(levels), dtype=float))

    @property
    def is_factor(self) -> bool:
        return self.axis.levels is not None

    @property
    def names(self) -> list[str]:
        if self.axis.levels is not None:
            return [self.axis.levels[int(code)] for code in self.values]
        if self.axis.clock:
            return [level_name(each) for each in self.axis.clock.times(self.values)]
        return distinct_numbers(self.values, 12 if np.ptp(self.values) < 1e-3 * np.abs(self.values).max() else 4)

    def nearest(self, position: int) -> Bools | slice:
        """The rows that are at this level, or nearer to this value than to the others."""
        if self.observed is None:
            return slice(None)
        if self.is_factor:
            return self.observed == self.values[position]
        return np.abs(self.observed[:, None] - self.values).argmin(axis=1) == position


@dataclass(frozen=True, eq=False)
class Grid:
    """Estimates with their limits, at every combination of some covariates' values.

    Attributes:
        continuous: How many of the first dimensions are finely divided: none, one for a curve or two for a surface.
        estimates: The fit, the lower limit and the upper limit, each with the dimensions' shape. NaN is not drawn.
        points: A value to draw for each row of the data: its partial residual, or its response.
        boundary: Loops in the first two dimensions, to which a surface is clipped.
    """

    dimensions: tuple[Dimension, ...]
    continuous: int
    estimates: Floats
    points: Floats | None = None
    boundary: tuple[Floats, ...] = ()

    @classmethod
    def of(
        cls, axes: Sequence[Axis], continuous: int, points: Frame, table: pd.DataFrame, observed: Frame | None = None
    ) -> Grid:
        """From a table of estimates at the points, in which the first axis varies fastest."""

        def dimension(axis: Axis) -> Dimension:
            rows = numbers(observed[axis.label]) if observed and axis.label in observed.columns else None
            return Dimension(axis, pd.unique(numbers(points[axis.label])), rows)

        dimensions = tuple(map(dimension, axes))
        shape = [len(each.values) for each in dimensions]
        estimates = [table[name].to_numpy().reshape(shape, order="F") for name in ("fit", "lower", "upper")]
        return cls(dimensions, continuous, np.array(estimates))

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.estimates[0]).all())

    def facets(self, kept: int) -> Iterator[tuple[str, Grid]]:
        """The first ``kept`` dimensions at each combination of the others, with a caption that says which."""
        others = self.dimensions[kept:][::-1]
        captions = [[" = ".join(filter(None, (each.axis.name, name))) for name in each.names] for each in others]
        for combination in product(*(range(len(each.values)) for each in others)):
            grid = self
            for position in combination:
                grid = grid._at_last(position)
            yield ", ".join([own[at] for own, at in zip(captions, combination, strict=True)][::-1]), grid

    def bounded_by(self, terms: Sequence[Term]) -> Grid:
        """With the boundary that any of the terms has in the surface's two covariates."""
        labels = [each.axis.label for each in self.dimensions[:2]]
        return replace(self, boundary=boundary_of(terms, labels)) if self.continuous == 2 else self

    def moved(self, source: int, destination: int) -> Grid:
        """With one dimension in another place."""
        order = list(range(len(self.dimensions)))
        order.insert(destination, order.pop(source))
        estimates = self.estimates.transpose(0, *(each + 1 for each in order))
        return replace(self, dimensions=tuple(self.dimensions[each] for each in order), estimates=estimates)

    def flattened(self) -> Grid:
        """Several factors as one, whose levels are their combinations. Those without an estimate are left out."""
        names = [":".join(each) for each in product(*(dimension.names for dimension in self.dimensions))]
        combined = Dimension.of_levels(":".join(each.axis.name for each in self.dimensions), names)
        return Grid((combined,), 0, self.estimates.reshape(3, -1)).without_empty_levels(0)

    def taken(self, dimension: int, positions: Ints) -> Grid:
        """With only these values of one dimension, in this order."""
        dimensions = list(self.dimensions)
        dimensions[dimension] = replace(dimensions[dimension], values=dimensions[dimension].values[positions])
        return replace(self, dimensions=tuple(dimensions), estimates=self.estimates.take(positions, dimension + 1))

    def without_empty_levels(self, dimension: int) -> Grid:
        fits = np.moveaxis(self.estimates[0], dimension, 0)
        return self.taken(dimension, np.flatnonzero(~np.isnan(fits.reshape(len(fits), -1)).all(axis=1)))

    def where_observed(self, codes: dict[int, Floats]) -> Grid:
        """Blank at the combinations of levels that no row has. ``codes`` has the rows' levels, by dimension."""
        rows = np.array(list(codes.values()), dtype=np.intp)
        seen = np.zeros([len(each.values) if at in codes else 1 for at, each in enumerate(self.dimensions)], bool)
        known = dict(zip(codes, rows[:, (rows >= 0).all(axis=0)], strict=True))
        seen[tuple(known.get(at, 0) for at in range(seen.ndim))] = True
        return replace(self, estimates=np.where(seen, self.estimates, np.nan))

    def _at_last(self, position: int) -> Grid:
        rows = self.dimensions[-1].nearest(position)
        dimensions = [
            each if each.observed is None else replace(each, observed=each.observed[rows]) for each in self.dimensions
        ]
        points = None if self.points is None else self.points[rows]
        return replace(self, dimensions=tuple(dimensions[:-1]), estimates=self.estimates[..., position], points=points)


@dataclass(frozen=True)
class PanelSpec:
    """How a panel is to show a grid.

    Attributes:
        quantity: What the estimates are of, for the axis or the title.
        band: What the limits are, for a legend; empty if they are not to be drawn.
        null: The value of no effect, if any. It gets a line, or the middle of the colours.
        is_ratio: Whether the estimates go on a logarithmic scale.
        significance: The band's name, if the panel is to bring out where that excludes the null value.
        points: What the grid's points are: "residuals" or "data".
        is_forest: Whether levels run down the side, however short their names.
    """

    quantity: str
    title: str = ""
    band: str = "limits"
    shade: bool = True
    rug: bool = True
    kind: str = "heatmap"
    null: float | None = 0.0
    is_ratio: bool = False
    significance: str = ""
    points: str = "residuals"
    is_forest: bool = False

    def captioned(self, caption: str) -> PanelSpec:
        return replace(self, title=", ".join(filter(None, (self.title, caption))))

    @property
    def null_name(self) -> str:
        return number(self.null) if self.null else "zero"
