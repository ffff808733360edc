"""pandas's frames, indexes and columns, taken apart by means of its public interface alone."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas import arrays

from pygam_formula.saving.scalars import Form, zone_name


def _values(column: pd.Series | pd.Index) -> Any:
    """A NumPy array, unless pandas has more to say of the values."""
    is_plain = isinstance(column.dtype, np.dtype) and not isinstance(column, pd.DatetimeIndex | pd.TimedeltaIndex)
    return column.to_numpy() if is_plain else column.array


def _column_values(column: pd.Series) -> Any:
    """A matrix covariate, which has a row in each cell, is kept as one array."""
    is_matrix = column.dtype == object and len(column) and all(isinstance(cell, np.ndarray) for cell in column)
    is_matrix = is_matrix and {cell.shape for cell in column} == {(column.iloc[0].size,)}
    return np.stack(column.tolist()) if is_matrix else _values(column)


def _frame(parts: tuple[dict[str, Any], pd.Index]) -> pd.DataFrame:
    columns, index = parts
    columns = {name: _objects(tuple(values)) if values.ndim == 2 else values for name, values in columns.items()}
    series = {name: pd.Series(values, dtype=values.dtype, copy=False) for name, values in columns.items()}
    return pd.DataFrame(series, pd.RangeIndex(len(index)), copy=False).set_axis(index)


def _index_parts(index: pd.Index) -> tuple[Any, Any, str | None]:
    is_regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    return _values(index), index.name, index.freqstr if is_regular else None


def _index(parts: tuple[Any, Any, str | None]) -> pd.Index:
    values, name, frequency = parts
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency:
        with suppress(ValueError):  # a calendar of the user's own is more than its name
            index = type(index)(index, freq=frequency)
    return index


def _dates(parts: tuple[np.ndarray, str | None]) -> Any:
    dates, zone = pd.DatetimeIndex(parts[0]), parts[1]
    return (dates.tz_localize("UTC").tz_convert(zone) if zone else dates).array


def _objects(items: tuple[Any, ...]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def _nullable_parts(values: Any) -> tuple[np.ndarray, np.ndarray]:
    return values.to_numpy(values.dtype.numpy_dtype, na_value=0), values.isna()


def _nullable(parts: tuple[np.ndarray, np.ndarray]) -> Any:
    kinds = {"b": arrays.BooleanArray, "f": arrays.FloatingArray, "i": arrays.IntegerArray, "u": arrays.IntegerArray}
    return kinds[parts[0].dtype.kind](*parts)


def _other_parts(values: Any) -> tuple[str, np.ndarray]:
    dtype = values.dtype
    name = f"{dtype}[{dtype.storage}]" if isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA else str(dtype)
    return "utf8[pyarrow]" if isinstance(dtype, pd.ArrowDtype) and name == "string[pyarrow]" else name, _objects(values)


def _other(parts: tuple[str, np.ndarray]) -> Any:
    """Text and Arrow's types. Where this installation lacks the type, the same values come as objects."""
    name, values = parts
    with suppress(TypeError, ImportError, NotImplementedError):
        if isinstance(dtype := pd.api.types.pandas_dtype(name), pd.api.extensions.ExtensionDtype):
            return pd.array(values, dtype)
    return values


#: By tag. The first that fits is used.
TABLES: dict[str, Form] = {
    "table": Form(
        pd.DataFrame, lambda frame: ({name: _column_values(frame[name]) for name in frame}, frame.index), _frame
    ),
    "series": Form(
        pd.Series,
        lambda series: (_values(series), series.index, series.name),
        lambda parts: pd.Series(parts[0], parts[1], parts[0].dtype, parts[2]),
    ),
    "range_index": Form(
        pd.RangeIndex,
        lambda index: (index.start, index.stop, index.step, index.name),
        lambda parts: pd.RangeIndex(*parts[:3], name=parts[3]),
    ),
    "multi_index": Form(
        pd.MultiIndex,
        lambda index: (tuple(index.levels), tuple(map(np.asarray, index.codes)), tuple(index.names)),
        lambda parts: pd.MultiIndex(parts[0], parts[1], names=parts[2]),
    ),
    "index": Form(pd.Index, _index_parts, _index),
    "categorical": Form(
        pd.Categorical,
        lambda values: (values.codes, values.categories, bool(values.ordered)),
        lambda parts: pd.Categorical.from_codes(*parts),
    ),
    "dates": Form(
        arrays.DatetimeArray, lambda dates: (dates.to_numpy(f"datetime64[{dates.unit}]"), zone_name(dates.tz)), _dates
    ),
    "durations": Form(arrays.TimedeltaArray, np.asarray, lambda values: pd.TimedeltaIndex(values).array),
    "periods": Form(
        arrays.PeriodArray,
        lambda periods: (periods.astype(np.int64), periods.freqstr),
        lambda parts: arrays.PeriodArray(parts[0], dtype=pd.PeriodDtype(parts[1])),
    ),
    "intervals": Form(
        arrays.IntervalArray,
        lambda intervals: (intervals.left, intervals.right, intervals.closed),
        lambda parts: arrays.IntervalArray.from_arrays(*parts),
    ),
    "nullable": Form(arrays.BooleanArray | arrays.IntegerArray | arrays.FloatingArray, _nullable_parts, _nullable),
    "extension": Form(pd.api.extensions.ExtensionArray, _other_parts, _other),
    # Arrays of plain values never come this far.
    "objects": Form(
        np.ndarray, lambda array: (tuple(array.flat), array.shape), lambda parts: _objects(parts[0]).reshape(parts[1])
    ),
}
