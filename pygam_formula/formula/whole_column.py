"""Statistics of a whole column, written so that the column need not be in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.columns.values import Misuse, as_numbers


class WholeColumn(Protocol):
    """What can be asked of a column's finite values, whether they are in one array or in a Dask frame's partitions."""

    @property
    def count(self) -> int: ...

    @property
    def sum(self) -> float: ...

    @property
    def min(self) -> float: ...

    @property
    def max(self) -> float: ...

    @property
    def sum_of_squares(self) -> float:
        """About the mean."""

    def order_statistics(self, ranks: Ints) -> Floats:
        """The values at these positions, from 0, in ascending order."""

    def quadrature(self) -> tuple[Floats, Floats]:
        """Points and weights whose weighted sums of polynomials are the column's own; see ``Statistic.degree``."""


@dataclass(frozen=True, eq=False)
class Statistic:
    """What a function such as ``scale`` gives to ``remember``, so that on a Dask frame it is of all the rows.

    Attributes:
        compute: Finds the values to remember, from a ``WholeColumn`` for each of ``columns``.
        degree: The quadrature must be exact up to twice this degree, plus one.
    """

    compute: Callable[..., tuple[Any, ...]]
    columns: tuple[object, ...]
    degree: int = 0

    def __call__(self) -> tuple[Any, ...]:
        return self.of(*(_InMemory(finite_values(column)) for column in self.columns))

    def of(self, *columns: WholeColumn) -> tuple[Any, ...]:
        if not all(column.count for column in columns):
            raise Misuse("This has no values to work with: all are missing.")
        return self.compute(*columns)


def finite_values(column: object) -> Floats:
    """Missing values are skipped. Rows with infinite ones are refused later, by name."""
    numbers = np.atleast_1d(as_numbers(column))
    return numbers[np.isfinite(numbers)]


def quantiles(column: WholeColumn, shares: Floats) -> Floats:
    """Hyndman and Fan's type 7. NumPy's own interpolation differs in the last bit, which shows in cut()'s labels."""
    positions = (column.count - 1) * shares
    low, high = column.order_statistics(np.array([np.floor(positions), np.ceil(positions)], dtype=np.int64))
    return np.where(low == high, low, (1 - positions % 1) * low + positions % 1 * high)


@dataclass(frozen=True, eq=False)
class _InMemory:
    """A ``WholeColumn`` in one array."""

    values: Floats

    @property
    def count(self) -> int:
        return len(self.values)

    @cached_property
    def sum(self) -> float:
        return float(self.values.sum())

    @property
    def min(self) -> float:
        return float(self.values.min())

    @property
    def max(self) -> float:
        return float(self.values.max())

    @property
    def sum_of_squares(self) -> float:
        return float(np.sum((self.values - self.sum / self.count) ** 2))

    def order_statistics(self, ranks: Ints) -> Floats:
        return np.sort(self.values)[ranks]

    def quadrature(self) -> tuple[Floats, Floats]:
        return self.values, np.ones(self.count)
