"""The data as they were at the fit, in which later calls can find rows and columns that the model did not use."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools
from pygam_formula.data.columns import library_of
from pygam_formula.data.matrices import is_two_dimensional
from pygam_formula.data.table import Table, read_table
from pygam_formula.lazy import Lazy

_ONLY_USED = "A saved or pickled model keeps only the columns that it uses: give the values themselves, or the data."


@dataclass(frozen=True, eq=False)
class OriginalData:
    """All the rows that were given, safe from later edits.

    Attributes:
        used: The columns that the fit read.
        complete: Which of the rows the fit kept.
        arguments: Those that were given with a value for each row.
        whole: With the other columns too. No pickle or saved file holds it.
    """

    used: Lazy[pd.DataFrame]
    complete: Bools
    arguments: Mapping[str, Any] = field(default_factory=dict)
    whole: Table | None = None

    @classmethod
    def of(cls, data: Any, table: Table, used: Lazy[pd.DataFrame], complete: Bools) -> Self:
        """``table`` is the one that the fit read from the data, and so has its own copy of each column in use."""
        return cls(used, complete, whole=table.copy(read_table(_snapshot(data, table.names_read))))

    def __reduce__(self) -> tuple[Any, ...]:
        return OriginalData, (self.used, self.complete, self.arguments)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def table(self) -> Table:
        if self.whole is not None:
            return self.whole.copy(self.whole)
        table = read_table(self.used.get())
        table.why_absent = _ONLY_USED
        return table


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
