"""Statistics of a whole column, written so that the column need not be in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pygam_formula.arrays import Floats, Ints
from pygam_formula.columns.values import Misuse, as_numbers


@dataclass(frozen=True, eq=False)
class WholeColumn(ABC):
    """What can be asked of a column's finite values, whether they are in one array or in a Dask frame's partitions."""

    count: int
    sum: float
    min: float
    max: float
    sum_of_squares: float  # about the mean

    @classmethod
    def of_values(cls, values: Floats, *further_fields: Any) -> Self:
        total, low, high = float(values.sum()), float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
        squares = float(np.sum((values - total / max(len(values), 1)) ** 2))
        return cls(len(values), total, low, high, squares, *further_fields)

    @abstractmethod
    def order_statistics(self, ranks: Ints) -> Floats:
        """The values at these positions, from 0, in ascending order."""

    @abstractmethod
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
        return self.of(*(_InMemory.of_values(values, values) for values in map(finite_values, self.columns)))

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
class _InMemory(WholeColumn):
    values: Floats

    def order_statistics(self, ranks: Ints) -> Floats:
        return np.sort(self.values)[ranks]

    def quadrature(self) -> tuple[Floats, Floats]:
        return self.values, np.ones(self.count)
