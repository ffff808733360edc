"""The user's own frame, in which later calls can find a column that the model itself did not use."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import pandas as pd

from pygam_formula.arrays import Bools
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError
from pygam_formula.formula.values import Matrix, to_pandas

_ROWS_COMPARED = 1000


class OriginalData:
    """Refers to the data of a fit without copying their values. No pickle or saved file holds it.

    Attributes:
        complete: Which of their rows the fit kept.
    """

    def __init__(self, data: Any, complete: Bools) -> None:
        # A shallow copy is proof against rows that are later sorted or dropped in place.
        if isinstance(data, pd.DataFrame):
            data = data.copy(deep=False)
        self._data = copy(data) if isinstance(data, Mapping) and hasattr(data, "copy") else data
        self.complete = complete

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def table(self, used: pd.DataFrame) -> Table:
        """All the rows, once the ``used`` columns have shown them to be still those of the fit, in the same order."""
        table = read_table(self._data)
        shared = [name for name in used if name in table.names]
        if len(table) != len(self.complete) or not all(self._agrees(table, used, name) for name in shared):
            raise DataError("The data have been changed since the fit. Give the values themselves, as an array.")
        return table

    def _agrees(self, table: Table, used: pd.DataFrame, name: str) -> bool:
        step = 1 + len(used) // _ROWS_COMPARED
        now, then = table.column(name), read_table(used.iloc[::step]).column(name)
        if isinstance(now, Matrix) or isinstance(then, Matrix):
            return True
        now = now[self.complete.nonzero()[0][::step]]
        return pd.Series(to_pandas(now)).astype(object).equals(pd.Series(to_pandas(then)).astype(object))
