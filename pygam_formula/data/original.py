"""The data as they were at the fit, in which later calls can find rows and columns that the model did not use."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools
from pygam_formula.data.columns import library_of
from pygam_formula.data.matrices import is_two_dimensional
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError
from pygam_formula.lazy import Lazy

_ONLY_USED = "A saved or pickled model keeps only the columns that it uses: give the values themselves, or the data."
# Unused columns with more values than this in all are not copied.
_MOST_COPIED = 2**23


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
        return cls(used, complete, whole=table.copy(_unused_columns(data, table)))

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


def _unused_columns(data: Any, table: Table) -> Table:
    """Few of them are copied. A copy of many could double the memory in use, so those are only checked for edits."""
    size = len(table) * (len(table.names) - len(table.names_read))
    if size <= _MOST_COPIED or not (isinstance(data, Mapping) or _is_edited_in_place(data)):
        return read_table(_snapshot(data, table.names_read))
    readers = {key: _reader(values, str(key)) for key, values in table.unread().items()}
    return Table(readers, lambda key: readers[key](), table.index, labelled=False)


def _reader(values: Any, name: str) -> Callable[[], Any]:
    """A function that gives the column as it is now, or else refuses."""
    dtype = getattr(values, "dtype", None)
    # A copy of text is one of pointers, small beside the text itself.
    if not (_is_edited_in_place(values) and isinstance(dtype, np.dtype)) or dtype.hasobject or values.ndim > 1:
        kept = values if is_two_dimensional(values) else _snapshot(values)
        return lambda: kept
    shared = values.copy(deep=False) if isinstance(values, pd.Series) else values
    checksum = _checksum(shared)

    def read() -> Any:
        if _checksum(shared) != checksum:
            raise DataError(
                f"{name!r} has been edited since the fit, and the data were too large for the model to copy their "
                "unused columns. Give the values themselves, or the data."
            )
        return shared

    return read


def _checksum(values: np.ndarray | pd.Series) -> int:
    return zlib.crc32(np.asanyarray(values).tobytes())


def _is_edited_in_place(data: Any) -> bool:
    """False for what is copied on writing."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return int(pd.__version__.partition(".")[0]) < 3 and pd.options.mode.copy_on_write is not True
    return isinstance(data, np.ndarray)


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
        return data.copy(deep=_is_edited_in_place(data))
    if isinstance(data, np.ndarray | list | pd.api.extensions.ExtensionArray):
        return data.copy()
    return data.clone() if library_of(data) == "polars" else data
