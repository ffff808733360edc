"""A sample of all the partitions, from which the schema is read and the terms are built.

Besides a uniform draw it has the rows at each variable's extremes, and a row for each level of each factor.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints
from pygam_formula.columns.values import Categories, Matrix, PerRow, as_numbers
from pygam_formula.errors import DataError


class Sample(NamedTuple):
    """Some rows of the data, in their own order.

    Attributes:
        values: The variables whose extremes and levels must be kept, as ``value_table`` gives them.
        keys: A uniform random number for each row, plus one if its weight is zero. Keeping the smallest keys of a
            union keeps the draw uniform.
        size: How many rows are drawn.
    """

    rows: pd.DataFrame
    values: pd.DataFrame
    keys: Floats
    size: int

    def thinned(self) -> Sample:
        if len(self.keys) <= self.size:
            return self
        drawn = np.argpartition(self.keys, self.size)[: self.size]
        required = [rows for _, column in self.values.items() for rows in _required_rows(column, self.keys)]
        kept = np.unique(np.concatenate([drawn, *required]))
        return Sample(self.rows.iloc[kept], self.values.iloc[kept], self.keys[kept], self.size)

    def merged(self, other: Sample) -> Sample:
        rows, values = _stacked(self.rows, other.rows), _stacked(self.values, other.values)
        return Sample(rows, values, np.concatenate([self.keys, other.keys]), self.size).thinned()


def value_table(values: Mapping[str, PerRow], size: int) -> pd.DataFrame:
    """Variables as plain numbers and categoricals, keyed by label and, within a matrix, position."""
    columns = {name: column for label, value in values.items() for name, column in _plain_columns(label, value)}
    return pd.DataFrame(columns, pd.RangeIndex(size), copy=False)


def _plain_columns(label: str, value: PerRow) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Categories):
        yield label, pd.Categorical.from_codes(value.codes, pd.Index(value.levels, object), validate=False)
    elif isinstance(value, Matrix):
        entries, width = value.flattened(), len(value.names)
        for j in range(width):
            yield from _plain_columns(f"{label}[, {j + 1}]", entries[np.arange(j, len(entries), width)])
    else:
        yield label, as_numbers(value)


def _required_rows(column: pd.Series, keys: Floats) -> Iterator[Ints]:
    if column.dtype.kind == "f":
        values = column.to_numpy()
        yield _extremes(values)
        if keys.max() >= 1:
            yield _extremes(np.where(keys < 1, values, np.nan))
        return
    codes = column.array.codes if isinstance(column.dtype, pd.CategoricalDtype) else pd.factorize(column)[0]
    least = np.full(int(codes.max()) + 2, np.inf)
    np.minimum.at(least, codes, keys)
    yield np.flatnonzero(keys == least[codes])


def _extremes(values: Floats) -> Ints:
    ends = np.array([values.argmin(), values.argmax()])
    if np.isnan(values[ends[0]]) and not np.isnan(values).all():
        return np.array([np.nanargmin(values), np.nanargmax(values)])
    return ends


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """As the frame's ``compute()`` would: a categorical stays one, with new categories after those already met."""
    types = {}
    for name in first.columns.intersection(second.columns):
        left, right = first[name].dtype, second[name].dtype
        are_categorical = isinstance(left, pd.CategoricalDtype) and isinstance(right, pd.CategoricalDtype)
        if are_categorical and not left.categories.equals(right.categories):
            types[name] = _union(name, left, right)
    parts = [part for part in (first, second) if len(part)] or [first]
    parts = [_with_categories(part, types) for part in parts]
    if len(parts) == 1:
        return parts[0]
    # A column that holds only gaps has no say in the type. Left in, pandas 2 would warn of that.
    shared = first.columns.intersection(second.columns)
    unlike = [name for name in shared if parts[0][name].dtype != parts[1][name].dtype]
    empty = [{name for name in unlike if part[name].isna().all()} for part in parts]
    kept = [parts[0].drop(columns=list(empty[0])), parts[1].drop(columns=list(empty[1] - empty[0]))]
    return pd.concat(kept)[first.columns.union(second.columns, sort=False)]


def _union(name: object, first: pd.CategoricalDtype, second: pd.CategoricalDtype) -> pd.Index:
    if first.ordered or second.ordered:
        raise DataError(
            f"{name!r} is an ordered categorical whose categories differ between partitions, so their order is "
            "unknown. State them all: astype(pandas.CategoricalDtype([...], ordered=True))."
        )
    parts = [part for part in (first.categories, second.categories) if len(part)] or [first.categories]
    return parts[0].append(parts[1:]).unique()


def _with_categories(rows: pd.DataFrame, categories: Mapping[Any, pd.Index]) -> pd.DataFrame:
    rows = rows.copy(deep=False)
    for name, wanted in categories.items():
        rows[name] = rows[name].cat.set_categories(wanted)
    return rows
