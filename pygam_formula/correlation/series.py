"""The groups of rows within which errors are correlated, and each row's time or place."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.correlation.steps import TimeStep
from pygam_formula.lazy import Caching


@dataclass(frozen=True, eq=False)
class Series(Caching):
    """The rows of positive weight, in the data's order, as series that are independent of each other.

    Attributes:
        groups: Each row's series, as any whole numbers.
        positions: (rows, coordinates): a time, or a place. None where time is the order of the rows in their series.
        step: The step in which the gaps between times are counted. With none, they are in the time's own unit.

    The properties list the rows in ``order``, not in the data's.
    """

    groups: Ints
    positions: Floats | None = None
    step: TimeStep | None = None

    @cached_property
    def order(self) -> Ints:
        """The rows by series, and within each by position."""
        if self.positions is None:
            return np.argsort(self.groups, kind="stable")
        return np.lexsort((*self.positions.T[::-1], self.groups))

    @cached_property
    def opens(self) -> Bools:
        """Whether each row is the first of its series."""
        return np.append(True, np.diff(self.groups[self.order]) != 0)

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(np.flatnonzero(self.opens), append=len(self.groups))

    @cached_property
    def ranks(self) -> Ints:
        """How many rows of its series come before each row."""
        return np.arange(len(self.groups)) - np.repeat(np.flatnonzero(self.opens), self.sizes)

    @cached_property
    def coordinates(self) -> Floats:
        return self.ranks[:, None].astype(float) if self.positions is None else self.positions[self.order]

    @cached_property
    def gaps(self) -> Floats:
        """Each row's distance from the one before; infinite for the first of a series."""
        gaps, (earlier, later) = np.full(len(self.groups), np.inf), self.neighbours
        steps = self.step.between(earlier[:, 0], later[:, 0])[:, None] if self.step else later - earlier
        gaps[~self.opens] = np.linalg.norm(steps, axis=1)
        return gaps

    @property
    def neighbours(self) -> tuple[Floats, Floats]:
        """The positions of the earlier and of the later of each two rows that follow one another in a series."""
        later = np.flatnonzero(~self.opens)
        return self.coordinates[later - 1], self.coordinates[later]

    def lags(self, count: int) -> Floats:
        """The distinct distances in time from each row to the next ``count`` rows of its series."""
        times = np.cumsum(np.where(self.opens, 0, self.gaps))
        found = [(times - np.roll(times, shift))[self.ranks >= shift] for shift in range(1, count + 1)]
        return np.unique(np.concatenate(found))

    def take(self, rows: Bools | Ints) -> Series:
        return Series(self.groups[rows], None if self.positions is None else self.positions[rows], self.step)

    def unsorted(self, values: np.ndarray) -> np.ndarray:
        """Rows that are in ``order``, back in the data's order."""
        result = np.empty_like(values)
        result[self.order] = values
        return result

    def holds_constant(self, codes: Ints) -> bool:
        """Whether each series lies within one level of a factor."""
        return not np.diff(codes[self.order])[~self.opens[1:]].any()
