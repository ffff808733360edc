"""Any kind of data frame, as named columns that are converted only when asked for."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from functools import partial
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.times import Times
from pygam_formula.columns.values import Categories, Matrix, PerRow, listed
from pygam_formula.data.checks import refuse_numbers_as_text
from pygam_formula.data.columns import as_series, library_of, read_column, read_tuples
from pygam_formula.data.matrices import as_cells, is_two_dimensional, read_cells, read_matrix
from pygam_formula.errors import DataError, counted, nearest_name, warn

_READERS = {
    ".xlsx": "excel",
    ".xls": "excel",
    ".parquet": "parquet",
    ".feather": "feather",
    ".json": "json",
    ".dta": "stata",
    ".sav": "spss",
}
Labelled = TypeVar("Labelled", pd.Series, pd.DataFrame)


class Table:
    """The user's data as named columns. Nothing is asked of a column that the model does not use."""

    #: Why it may lack a column that the user's data had.
    why_absent = ""

    def __init__(self, keys: Iterable[Any], fetch: Callable[[Any], Any], index: pd.Index, labelled: bool) -> None:
        keys = list(keys)
        self.names = {str(key): key for key in keys}
        self.index = index
        self._labelled = labelled
        self._fetch = fetch
        self._copies = Counter(map(str, keys))
        self._owned: dict[str, pd.Series | Matrix] = {}
        self._columns: dict[str, PerRow] = {}

    def __len__(self) -> int:
        return len(self.index)

    def series(self, name: str) -> pd.Series:
        """A column as it was given, safe from later changes to the user's data. A matrix has a row in each cell."""
        owned = self._own_copy(name)
        return pd.Series(as_cells(owned), self.index) if isinstance(owned, Matrix) else owned

    def column(self, name: str) -> PerRow:
        if name not in self._columns:
            self._columns[name] = _typed(self._own_copy(name), name)
        return self._columns[name]

    def groups(self, name: str) -> PerRow:
        """A column that names groups. Its tuples are levels from now on, where elsewhere they are a matrix's rows."""
        owned = self._own_copy(name)
        if not isinstance(self._columns.get(name), Categories) and isinstance(owned, pd.Series):
            self._columns[name] = read_tuples(owned, name) or self.column(name)
        return self.column(name)

    def copy(self, rest: Table) -> Table:
        """A table that shares the columns read so far, and takes any others from ``rest``."""
        table = Table(self.names.values(), rest._fetch, self.index, self._labelled)
        table._copies, table._owned, table.why_absent = self._copies, dict(self._owned), self.why_absent
        return table

    @property
    def names_read(self) -> Collection[str]:
        return self._owned.keys()

    def unread(self) -> dict[Any, Any]:
        """The other columns, by their keys, just as the user's data hold them."""
        return {key: self._fetch(key) for name, key in self.names.items() if name not in self._owned}

    def _own_copy(self, name: str) -> pd.Series | Matrix:
        if name not in self.names:
            raise DataError(self.describe_absent(name))
        if self._copies[name] > 1:
            raise DataError(f"The data have {self._copies[name]} columns named {name!r}. Rename or drop all but one.")
        if name not in self._owned:
            self._owned[name] = self._aligned(self._fetch(self.names[name]), name)
        return self._owned[name]

    def describe_absent(self, name: str) -> str:
        return f"The data have no column {name!r}.{self._hint(name)} {self.why_absent}".rstrip()

    def _hint(self, name: str) -> str:
        if name in self.index.names:
            return " It is in the index: call reset_index()."
        for heading, separator in itertools.product(self.names, ";\t|,"):
            if separator in heading and name in (part.strip(' "') for part in heading.split(separator)):
                return f" It is part of the heading {heading!r:.60}. Read the file again with sep={separator!r}."
        if (nearest := nearest_name(name, self.names)) is not None:
            spelling = "" if quote_name(nearest) == nearest else f" In a formula that is {quote_name(nearest)}."
            return f" Did you mean {nearest!r}?{spelling if nearest.isprintable() else ' Rename that column.'}"
        hint = f" Their columns are {listed(list(self.names))}." if self.names else ""
        if sum(each.startswith("Unnamed: ") for each in self.names) > 1:
            return f"{hint} If the file has lines above its headings, read it again with skiprows=."
        return hint

    def zone(self, name: str) -> str | None:
        """The time zone of a column of dates that have one."""
        column = self.column(name) if name in self.names else None
        return column.clock.zone if isinstance(column, Times) else None

    def is_numeric(self, name: str) -> bool:
        """Numbers that arrived as text are refused, since passing over them would silently change the model."""
        owned = self._own_copy(name)
        if isinstance(owned, pd.Series) and owned.dtype.kind in "iuf":
            return True
        try:
            column = self.column(name)
        except DataError:
            return False
        if isinstance(column, Categories):
            refuse_numbers_as_text(column)
        return isinstance(column, np.ndarray) and not np.isnan(column).all()

    def count_distinct(self, name: str, most: int) -> int:
        """How many values a numeric column has, up to ``most``. Its first rows nearly always settle it."""
        values = self.series(name)
        return most if values.iloc[: 10 * most].nunique() >= most else min(values.nunique(), most)

    def add(self, name: str, values: Any) -> None:
        """Take in a column that was given apart from the data."""
        self.names[name], self._owned[name] = name, self._aligned(values, name)

    def read(self, values: Any, name: str) -> PerRow:
        """Values given apart from the data, one for each row, or one for all."""
        return _typed(self._aligned(values, name), name)

    def _aligned(self, values: Any, name: str) -> pd.Series | Matrix:
        if self._labelled and isinstance(values, pd.Series | pd.DataFrame):
            values = _in_order_of(self.index, values, name)
        owned: pd.Series | Matrix
        if is_two_dimensional(values):
            owned = read_matrix(values, name)
            owned = owned[np.zeros(len(self), np.intp)] if len(owned) == 1 else owned
        elif _is_sequence(values):
            owned = as_series(values, name)
        else:
            owned = as_series([values[()] if isinstance(values, np.ndarray) else values], name).repeat(len(self))
        if len(owned) == len(self):
            return owned
        if not isinstance(owned, Matrix):
            raise DataError(f"{name!r} has {len(owned):,} values, but the data have {counted(len(self), 'row')}.")
        cure = "Transpose it" if len(owned.names) == len(self) else "Give it a row for each of theirs"
        raise DataError(f"{name!r} has {len(owned):,} rows, but the data have {len(self):,}. {cure}.")


def _typed(owned: pd.Series | Matrix, name: str) -> PerRow:
    if isinstance(owned, Matrix):
        return owned
    matrix = read_cells(owned, name)
    return read_column(owned, name) if matrix is None else matrix


def _is_sequence(values: object) -> bool:
    return pd.api.types.is_list_like(values) or len(getattr(values, "shape", ())) > 0


def read_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    library = library_of(data)
    if isinstance(data, pd.DataFrame):
        # With two levels of headings, each of the top ones is a matrix.
        keys = data.columns.unique(0) if data.columns.nlevels == 2 else data.columns
        return Table(keys.tolist(), partial(_pandas_column, data), data.index.copy(deep=True), labelled=True)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if library == "polars" and hasattr(data, "get_column"):
        return Table(data.columns, data.get_column, pd.RangeIndex(len(data)), labelled=False)
    if library == "pyarrow" and hasattr(data, "column_names"):
        return Table(data.column_names, data.column, pd.RangeIndex(len(data)), labelled=False)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_mapping({name: data[name] for name in data.dtype.names})
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        return read_table(pd.DataFrame(data))
    kind = f"{library}.{type(data).__name__}".removeprefix("builtins.")
    raise DataError(
        f"The data must be a pandas or Polars frame, an Arrow table or a dict of columns, not {kind}.{_advice(data)}"
    )


def _pandas_column(data: pd.DataFrame, key: Any) -> pd.Series | pd.DataFrame:
    if data.columns.nlevels != 2:
        return data[key]
    return data.iloc[:, np.flatnonzero(data.columns.get_level_values(0) == key)].droplevel(0, axis=1)


def _advice(data: object) -> str:
    """How to make a frame of what was given for one."""
    if isinstance(data, str) and "~" in data[1:]:
        return " The formula comes first, and then the data."
    if isinstance(data, str | os.PathLike):
        path = os.fsdecode(data)
        suffix = PurePath(path).suffix.lower()
        separator = ', sep="\\t"' if suffix in (".tsv", ".tab") else ""
        return f" Read the file first: pandas.read_{_READERS.get(suffix, 'csv')}({path!r:.200}{separator})."
    if hasattr(data, "readline"):
        return " Read the file first, with pandas.read_csv."
    if hasattr(data, "to_dataframe"):
        return " Call its to_dataframe().reset_index()."
    return {
        "polars": " Call collect() on a LazyFrame, or to_frame() on a Series.",
        "dask": " A Dask frame goes to bam(), or call its compute().",
        "pandas": " For one row, write data.iloc[[0]]; for one column, data[['x']].",
        "numpy": " Name an array's columns with pandas.DataFrame(array, columns=[...]).",
    }.get(library_of(data), "")


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    """Single values, and a matrix's single row, are repeated. The rows take the index of the first Series."""
    sizes = {key: _length(values) for key, values in data.items() if _is_sequence(values) and isinstance(values, Sized)}
    counted_sizes = [size for key, size in sizes.items() if size != 1 or not is_two_dimensional(data[key])]
    size = Counter(counted_sizes).most_common(1)[0][0] if counted_sizes else min(len(data), 1)
    labelled = [data[key] for key in sizes if isinstance(data[key], pd.Series | pd.DataFrame) and sizes[key] == size]
    index = labelled[0].index.copy(deep=True) if labelled else pd.RangeIndex(size)
    return Table(data, data.__getitem__, index, labelled=bool(labelled))


def _length(values: Any) -> int:
    return values.shape[0] if hasattr(values, "shape") else len(values)


def _in_order_of(index: pd.Index, values: Labelled, name: str) -> Labelled:
    """Values with the same labels are put in the index's order, as in pandas. Any others stay as they are."""
    own = values.index
    if len(own) != len(index) or own.equals(index):
        return values
    if own.is_unique and own.nlevels == index.nlevels:
        positions = own.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
        is_comparable = (positions >= 0).any()
    else:
        is_comparable = own.nlevels == index.nlevels
    # Row numbers beside labels of another kind, such as dates, can only mean positions.
    if is_comparable or not (_is_row_numbers(own) or _is_row_numbers(index)):
        row = next((row for row in range(len(own)) if str(own[row]) != str(index[row])), 0)
        warn(
            f"{name!r} cannot be matched to the data by its index, so it was paired with them by position: in row "
            f"{row + 1:,}, its label {own[row]} with their {index[row]}. To match by label, put the columns in one "
            "pandas.DataFrame first. If position is meant, pass its to_numpy()."
        )
    return values


def _is_row_numbers(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))
