"""Arguments that give a value for each row of the fit, such as ``cluster=``: a column's name, or the values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints
from pygam_formula.columns.values import Matrix, PerRow, as_numbers
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError, GAMError, counted
from pygam_formula.fitting.results.fitted import Observations


def row_values(rows: Observations, argument: str, given: Any) -> pd.Series:
    """One value for each of the fit's rows. An array may also have values for the rows that the fit left out."""
    if isinstance(given, str):
        return _named_column(rows, argument, given)
    if not pd.api.types.is_list_like(given) or not hasattr(given, "__len__"):
        raise GAMError(f"{argument} must be a column's name or have a value for each row, unlike {given!r:.60}.")
    index, original = rows.raw.index, rows.original
    if len(given) != len(index):
        if original and len(given) == len(original.complete):
            return values_on(original.table(), argument, given)[original.complete]
        if isinstance(given, pd.Series) and given.index.is_unique and index.isin(given.index).all():
            return given.loc[index]
        raise DataError(
            f"{argument} has {len(given):,} values, but the model was fitted to {counted(len(index), 'complete row')}. "
            "Give one for each of those, or a Series on the data's index."
        )
    return values_on(read_table(rows.raw), argument, given)


def values_on(table: Table, argument: str, given: Any) -> pd.Series:
    """A column of the table by its name, or values of the user's own for its rows."""
    if not isinstance(given, str):
        table.add(f"{argument}=", given)
    name = given if isinstance(given, str) else f"{argument}="
    if isinstance(table.groups(name), Matrix):
        raise DataError(f"{argument} must have one value for each row, not several.")
    return table.series(name)


def row_column(rows: Observations, argument: str, given: Any) -> PerRow:
    """``row_values`` as numbers, times or a factor."""
    name = given if isinstance(given, str) else argument
    return read_table(row_values(rows, argument, given).to_frame(name)).column(name)


def row_coordinates(rows: Observations, argument: str, given: Any) -> Floats:
    """``row_values`` as numbers, with times in days, and NaN for any that is missing or infinite."""
    values = as_numbers(row_column(rows, argument, given))
    return np.where(np.isfinite(values), values, np.nan)


def row_groups(rows: Observations, argument: str, given: Any) -> Ints:
    """Codes from zero for the groups that such an argument makes of the rows."""
    codes = pd.factorize(row_values(rows, argument, given))[0]
    if missing := int(((codes < 0) & (rows.response.weights > 0)).sum()):
        raise DataError(f"{argument} is missing in {counted(missing, 'row')} of the fit. Give every row a group.")
    return codes


def _named_column(rows: Observations, argument: str, name: str) -> pd.Series:
    if name in rows.raw:
        return values_on(read_table(rows.raw), argument, name)
    if rows.original is None:
        raise DataError(
            f"{argument} names {name!r}, which this model's file does not hold. Give the values themselves."
        )
    return values_on(rows.original.table(), argument, name)[rows.original.complete]
