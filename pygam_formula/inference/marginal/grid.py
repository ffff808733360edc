"""The rows of ``over="grid"``: every combination of the factors' levels, with numbers at their means.

As in emmeans, a number that took only two values counts as a factor, and a factor that is nested in another is averaged
within that one's levels.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import level_name
from pygam_formula.data.table import Table
from pygam_formula.errors import DataError, GAMError
from pygam_formula.fitting.results.covariate_summaries import centre
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import (
    as_days_or_numbers,
    centre_of,
    column_values,
    combinations_of,
    in_kind,
    is_factor,
    typical_value,
    with_dependent_columns,
)
from pygam_formula.inference.prediction.new_data import index_columns, stratum_columns
from pygam_formula.memory import require_memory

_MOST_CELLS = 10**7
_FEWER = 'Set some factors with at=, or use over="rows". On a linear scale, such as type="link", they are not crossed.'


@dataclass(frozen=True, eq=False)
class Cells:
    """Some columns' values, and each row's share of an average over them."""

    table: pd.DataFrame
    shares: Floats

    def take(self, rows: Any) -> Cells:
        return Cells(self.table.iloc[rows].reset_index(drop=True), self.shares[rows])


@dataclass(frozen=True, eq=False)
class Grid:
    """Levels and means are those of the ``data``, or of the fit for a column that those lack."""

    fitted: Fitted
    data: Table | None

    def cells(
        self, names: Sequence[str], fixed: pd.DataFrame, by: Sequence[str], terms: Sequence[Collection[str]] | None
    ) -> Cells:
        """The combinations of the columns ``names`` that can occur with the one row that is ``fixed``.

        Where the average is a sum over ``terms``, each a set of columns, only factors that share one need be crossed.
        """
        factors = [self._within(each, fixed) for each in self._factors(names)]
        if terms is not None:
            factors = _side_by_side(factors, [*terms, *({name, other} for name in by for other in names)])
        count = math.prod(len(each.shares) for each in factors)
        if count > _MOST_CELLS:
            raise GAMError(f"The grid of the factors' levels would have {count:,} cells. {_FEWER}")
        require_memory("The grid", count, len(names), _FEWER, copies=6)
        table = combinations_of([each.table for each in factors])
        shares = np.ones(1)
        for each in factors:
            shares = np.outer(shares, each.shares).ravel()
        means = {name: self._mean(name).array[np.zeros(count, np.intp)] for name in names if name not in table}
        return Cells(table.assign(**means), shares)

    def nests(self, names: Sequence[str], fixed: Collection[str]) -> list[str]:
        """Those of the ``fixed`` factors in which one of the others is nested."""
        if not len(fixed):
            return []
        determined = {name for each in self._factors(names) for name in each.table}
        return [name for name in fixed if name in determined and self.levels(name) is not None]

    def levels(self, name: str) -> pd.Series | None:
        """None for a column that is held at its mean."""
        fitted = self.fitted
        if fitted.schema.kinds[name] == "matrix":
            return None
        if name in fitted.covariate_summaries.get().choices:
            levels = column_values(fitted, name, "at")
            present = (
                levels if (given := self._given(name)) is None else column_values(fitted, name, "data", given.unique())
            )
            return levels[levels.isin(present)].reset_index(drop=True)
        if name in self._codes:
            given = self._given(name)
            column = fitted.rows(f"Finding the values of {name!r}").raw[name] if given is None else given
            return pd.Series(np.unique(column), name=name)
        if len(centre_of(fitted, name)) < 2:
            return None
        return pd.Series(in_kind(fitted, name, self._centre(name)), name=name)

    @property
    def _codes(self) -> list[str]:
        """The numbers that name a stratum or a family."""
        read = {"stratum": stratum_columns, "family": index_columns}.get(str(self.fitted.family.second_column))
        return read(self.fitted) if read else []

    def _factors(self, names: Sequence[str]) -> list[Cells]:
        """Each with the columns that it determines. Those that are nested in the same factor are joined within it."""
        found: list[Cells] = []
        for levels in sorted((x for x in map(self.levels, names) if x is not None), key=len, reverse=True):
            if not any(levels.name in each.table for each in found):
                own = self._nested(with_dependent_columns(self.fitted, levels.to_frame()))
                for other in [each for each in found if not set(each.table).isdisjoint(own.table)]:
                    found.remove(other)
                    own = _joined(other, own)
                found.append(own)
        return found

    def _nested(self, table: pd.DataFrame) -> Cells:
        """The levels of the outermost factor have equal shares, which each divides equally among those within it."""
        nests = sorted((name for name in table if is_factor(self.fitted, name)), key=lambda x: table[x].nunique())
        shares, outer = np.ones(len(table)), np.zeros(len(table), np.intp)
        for depth in range(len(nests)):
            inner = _combinations(table, nests[: depth + 1])
            shares /= np.bincount(outer, 1 / np.bincount(inner)[inner])[outer]
            outer = inner
        return Cells(table, shares / np.bincount(outer)[outer])

    def _within(self, cells: Cells, fixed: pd.DataFrame) -> Cells:
        is_kept = np.ones(len(cells.shares), bool)
        for name in (nests := [name for name in fixed if name in cells.table and self.levels(name) is not None]):
            is_kept &= np.array(list(map(level_name, cells.table[name]))) == level_name(fixed[name].iloc[0])
        if not is_kept.any():
            asked = " with ".join(f"{name} = {level_name(fixed[name].iloc[0])}" for name in nests)
            raise GAMError(f"No level of {cells.table.columns[0]!r} has {asked}. Ask about combinations that occur.")
        table = cells.table.drop(columns=fixed.columns, errors="ignore")
        return Cells(table, cells.shares / cells.shares[is_kept].sum()).take(np.flatnonzero(is_kept))

    def _mean(self, name: str) -> pd.Series:
        if self.fitted.schema.kinds[name] == "matrix":
            return pd.Series([typical_value(self.fitted, name)])
        given = self._given(name)
        mean = self._centre(name) if given is None else as_days_or_numbers(self.fitted, name, given).mean(keepdims=True)
        if not len(mean):
            raise GAMError(f"This model's slim file lacks the mean of {name!r}. Set it with at=, or give data=.")
        return pd.Series(in_kind(self.fitted, name, mean))

    def _centre(self, name: str) -> Floats:
        given = self._given(name)
        return centre_of(self.fitted, name) if given is None else centre(as_days_or_numbers(self.fitted, name, given))

    def _given(self, name: str) -> pd.Series | None:
        if self.data is None or name not in self.data.names:
            return None
        if not len(column := self.data.series(name).dropna()):
            raise DataError(f"The data have no value of {name!r} for the grid. Set it with at=.")
        return column


def _combinations(table: pd.DataFrame, names: list[str]) -> Any:
    return table.groupby(names, observed=True).ngroup().to_numpy()


def _joined(first: Cells, second: Cells) -> Cells:
    """The pairs of rows that agree in the columns that both have."""
    common = list(first.table.columns.intersection(second.table.columns))
    codes = _combinations(pd.concat([first.table[common], second.table[common]]), common)
    outer, inner = np.split(codes, [len(first.shares)])
    left, right = np.nonzero(outer[:, None] == inner)
    table = first.take(left).table.join(second.take(right).table.drop(columns=common))
    return Cells(table, first.shares[left] * (second.shares / np.bincount(inner, second.shares)[inner])[right])


def _side_by_side(factors: Sequence[Cells], terms: Sequence[Collection[str]]) -> list[Cells]:
    """Factors that meet in no term share one axis of the grid, along which each level keeps its share."""

    partners = {
        factor: {name for term in terms if not set(factor.table).isdisjoint(term) for name in term}
        for factor in factors
    }
    axes: list[list[Cells]] = []
    for factor in factors:
        free = next((axis for axis in axes if all(partners[factor].isdisjoint(x.table) for x in axis)), None)
        if free is None:
            axes.append([factor])
        else:
            free.append(factor)
    return [_along_one_axis(axis) for axis in axes]


def _along_one_axis(factors: Sequence[Cells]) -> Cells:
    """Each factor divides the unit interval by its shares. A row is a stretch in which none of them changes."""
    if len(factors) == 1:
        return factors[0]
    ends = [np.cumsum(each.shares)[:-1] for each in factors]
    cuts = np.unique(np.concatenate([[0, 1], *ends]))
    tables = [
        each.take(np.searchsorted(own, cuts[:-1], "right")).table for each, own in zip(factors, ends, strict=True)
    ]
    return Cells(pd.concat(tables, axis=1), np.diff(cuts))
