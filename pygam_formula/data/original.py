"""The data as they were at the fit, in which later calls can find rows and columns that the model did not use."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools
from pygam_formula.data.columns import library_of
from pygam_formula.data.matrices import is_two_dimensional
from pygam_formula.data.table import Table, read_table


@dataclass(frozen=True, eq=False)
class OriginalData:
    """All the rows and columns that were given, safe from later edits. No saved file holds them.

    Attributes:
        complete: Which of the rows the fit kept.
        has_lags: Whether the model's variables reach into the other rows. Only then does a pickle hold anything: the
            columns that the model uses.
    """

    _table: Table
    complete: Bools
    has_lags: bool

    @classmethod
    def of(cls, data: Any, table: Table, complete: Bools, has_lags: bool) -> Self:
        """``table`` is the one that the fit read from the data, and so has its own copy of each column in use."""
        return cls(table.copy(read_table(_snapshot(data, table.names_read))), complete, has_lags)

    def __reduce__(self) -> tuple[Any, ...]:
        return (OriginalData, (self._table.copy(None), self.complete, True)) if self.has_lags else (type(None), ())

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def table(self) -> Table:
        return self._table.copy(self._table)


def _snapshot(data: Any, copied: Collection[str] = ()) -> Any:
    """The data as they are now, but for the columns ``copied`` already. What is copied on writing costs nothing."""
    if isinstance(data, Mapping):
        # A matrix can be neither groups nor weights, so its values are never asked for.
        return {
            key: values if is_two_dimensional(values) else _snapshot(values)
            for key, values in data.items()
            if str(key) not in copied
        }
    if isinstance(data, pd.DataFrame | pd.Series):
        copies_on_write = int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
        return data.copy(deep=not copies_on_write)
    if isinstance(data, np.ndarray | list | pd.api.extensions.ExtensionArray):
        return data.copy()
    return data.clone() if library_of(data) == "polars" else data
