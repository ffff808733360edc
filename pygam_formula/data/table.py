"""Any kind of data frame, as named columns that are converted only when asked for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.data.columns import as_series, read_column
from pygam_formula.data.text import refuse_numbers_as_text
from pygam_formula.errors import DataError, counted, did_you_mean
from pygam_formula.formula.syntax import quote_name
from pygam_formula.formula.values import Categories, PerRow, listed

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Table:
    """Nothing is asked of a column that the model does not use."""

    def __init__(self, keys: Iterable[Any], fetch: Callable[[Any], Any], index: pd.Index, labelled: bool) -> None:
        keys = list(keys)
        self.names = {str(key): key for key in keys}
        self.index = index
        self._labelled = labelled
        self._fetch = fetch
        self._copies = Counter(map(str, keys))
        self._series: dict[str, pd.Series] = {}
        self._columns: dict[str, PerRow] = {}

    def __len__(self) -> int:
        return len(self.index)

    def series(self, name: str) -> pd.Series:
        """A column as it was given, safe from later changes to the user's data."""
        if name not in self.names:
            raise DataError(self.describe_absent(name))
        if self._copies[name] > 1:
            raise DataError(f"The data have {self._copies[name]} columns named {name!r}. Rename or drop all but one.")
        if name not in self._series:
            self._series[name] = self._own(self._fetch(self.names[name]), name)
        return self._series[name]

    def describe_absent(self, name: str) -> str:
        hint = did_you_mean(name, self.names)
        if name in self.index.names:
            hint = " It is in the index: call reset_index()."
        elif odd := [each for each in self.names if hint.endswith(f" {each!r}?") and quote_name(each) != each]:
            hint += f" In a formula that is {quote_name(odd[0])}."
        elif self.names and not hint:
            hint = f" Their columns are {listed(list(self.names))}."
        return f"The data have no column {name!r}.{hint}"

    def column(self, name: str) -> PerRow:
        if name not in self._columns:
            self._columns[name] = read_column(self.series(name), name)
        return self._columns[name]

    def is_numeric(self, name: str) -> bool:
        """Numbers that arrived as text are refused, since passing over them would silently change the model."""
        if self.series(name).dtype.kind in "iuf":
            return True
        try:
            column = self.column(name)
        except DataError:
            return False
        if isinstance(column, Categories):
            refuse_numbers_as_text(column)
        return isinstance(column, np.ndarray) and not np.isnan(column).all()

    def add(self, name: str, values: Any) -> None:
        """Take in a column that was given apart from the data."""
        self.names[name], self._series[name] = name, self.aligned(values, name)

    def aligned(self, values: Any, name: str) -> pd.Series:
        """A value for each row. A Series is matched by its index where that has the data's labels, as in pandas."""
        if self._labelled and isinstance(values, pd.Series) and not values.index.equals(self.index):
            comparable = (
                len(values) == len(self) and values.index.is_unique and values.index.nlevels == self.index.nlevels
            )
            if comparable and ((positions := values.index.get_indexer(self.index)) >= 0).all():
                values = values.iloc[positions]
        return self._own(values, name)

    def _own(self, values: Any, name: str) -> pd.Series:
        if isinstance(values, pd.Series):
            series = values.copy(deep=not _COPY_ON_WRITE)
        elif not pd.api.types.is_list_like(values):
            series = as_series([values[()] if isinstance(values, np.ndarray) else values], name).repeat(len(self))
        else:
            series = as_series(values, name)
        if len(series) != len(self):
            raise DataError(f"{name!r} has {len(series):,} values, but the data have {counted(len(self), 'row')}.")
        return series


def read_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame):
        return Table(data.columns.tolist(), data.__getitem__, data.index, labelled=True)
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
    advice = {
        "polars": " Call collect() on a LazyFrame.",
        "dask": " A Dask frame goes to bam(), or call its compute().",
        "pandas": " For one row, write data.iloc[[0]]; for one column, data[['x']].",
    }
    kind = f"{library}.{type(data).__name__}".removeprefix("builtins.")
    raise DataError(
        "The data must be a pandas or Polars frame, an Arrow table or a dict of columns, "
        f"not {kind}.{advice.get(library, '')}"
    )


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    """Single values are repeated. The rows take the index of the first Series, and other Series are matched to it."""
    columns = [values for values in data.values() if pd.api.types.is_list_like(values) and isinstance(values, Sized)]
    size = Counter(map(len, columns)).most_common(1)[0][0] if columns else min(len(data), 1)
    indexes = [values.index for values in columns if isinstance(values, pd.Series) and len(values) == size]
    index = indexes[0] if indexes else pd.RangeIndex(size)
    table: Table = Table(data, lambda key: table.aligned(data[key], str(key)), index, labelled=bool(indexes))
    return table
