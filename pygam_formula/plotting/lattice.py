"""A table on a full grid, folded into arrays with a dimension for each covariate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Frame, numbers
from pygam_formula.formula.values import level_name
from pygam_formula.inference.effects.grids import Axis
from pygam_formula.plotting.marks import number


@dataclass(frozen=True, eq=False)
class Dimension:
    """An axis with its values, or its levels' codes; and the same for each row of the data, where they are shown."""

    axis: Axis
    values: Floats
    observed: Floats | None = None

    @property
    def names(self) -> list[str]:
        if self.axis.levels is not None:
            return [self.axis.levels[int(code)] for code in self.values]
        if self.axis.clock:
            return [level_name(each) for each in self.axis.clock.times(self.values)]
        return [number(value, 12 if np.ptp(self.values) < 1e-3 * abs(value) else 4) for value in self.values]

    def nearest(self, position: int) -> Bools | slice:
        """The rows that are at this level, or nearer to this value than to the others."""
        if self.observed is None:
            return slice(None)
        if self.axis.levels is not None:
            return self.observed == self.values[position]
        return np.abs(self.observed[:, None] - self.values).argmin(axis=1) == position


@dataclass(frozen=True, eq=False)
class Lattice:
    """
    Attributes:
        continuous: How many of the first dimensions are finely divided: none, one for a curve or two for a surface.
        estimates: The fit, the lower limit and the upper limit, each with the dimensions' shape.
        residuals: A point to draw for each row of the data.
    """

    dimensions: tuple[Dimension, ...]
    continuous: int
    estimates: Floats
    residuals: Floats | None = None

    @classmethod
    def of(
        cls, axes: Sequence[Axis], continuous: int, points: Frame, table: pd.DataFrame, observed: Frame | None = None
    ) -> Lattice:
        """The first axis must vary fastest."""

        def dimension(axis: Axis) -> Dimension:
            rows = numbers(observed[axis.label]) if observed and axis.label in observed.columns else None
            return Dimension(axis, pd.unique(numbers(points[axis.label])), rows)

        dimensions = tuple(map(dimension, axes))
        shape = [len(each.values) for each in dimensions]
        estimates = [table[name].to_numpy().reshape(shape, order="F") for name in ("fit", "lower", "upper")]
        return cls(dimensions, continuous, np.array(estimates))

    def facets(self, kept: int) -> Iterator[tuple[str, Lattice]]:
        """The first ``kept`` dimensions at each combination of the others, with a caption that says which."""
        others = self.dimensions[kept:][::-1]
        for combination in product(*(range(len(each.values)) for each in others)):
            lattice = self
            for position in combination:
                lattice = lattice._at_last(position)
            pairs = reversed(list(zip(others, combination, strict=True)))
            yield ", ".join(f"{each.axis.name} = {each.names[position]}" for each, position in pairs), lattice

    def moved(self, source: int, destination: int) -> Lattice:
        """With one dimension in another place."""
        order = list(range(len(self.dimensions)))
        order.insert(destination, order.pop(source))
        estimates = self.estimates.transpose(0, *(each + 1 for each in order))
        return replace(self, dimensions=tuple(self.dimensions[each] for each in order), estimates=estimates)

    def flattened(self) -> Lattice:
        """Several factors as one, of all their combinations."""
        names = tuple(":".join(each) for each in product(*(dimension.names for dimension in self.dimensions)))
        axis = Axis(":".join(each.axis.name for each in self.dimensions), "", names)
        return Lattice((Dimension(axis, np.arange(len(names), dtype=float)),), 0, self.estimates.reshape(3, -1))

    def _at_last(self, position: int) -> Lattice:
        rows = self.dimensions[-1].nearest(position)
        dimensions = [
            each if each.observed is None else replace(each, observed=each.observed[rows]) for each in self.dimensions
        ]
        residuals = None if self.residuals is None else self.residuals[rows]
        return Lattice(tuple(dimensions[:-1]), self.continuous, self.estimates[..., position], residuals)


@dataclass(frozen=True)
class Look:
    """How to draw a lattice.

    Attributes:
        quantity: What the estimates are of, for the axis or the title.
        band: What the limits are, for a key; empty if they are not to be drawn.
        about_zero: Whether zero is a landmark, which gets a line, or the middle of the colours.
        flags_zero: Whether to bring out where the limits exclude zero.
    """

    quantity: str
    title: str = ""
    band: str = "limits"
    shade: bool = True
    rug: bool = True
    kind: str = "heatmap"
    about_zero: bool = True
    flags_zero: bool = False

    def captioned(self, caption: str) -> Look:
        return replace(self, title=", ".join(filter(None, (self.title, caption))))
