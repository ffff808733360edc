"""Values that JSON has no form for: dates and other labels, sparse matrices, and pandas's frames and columns.

Each is taken apart by means of its public interface alone.
"""

from __future__ import annotations

import datetime as dt
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd
from pandas import arrays
from scipy import sparse


class Form(NamedTuple):
    """How values of a type become simpler values, and come back."""

    kind: Any
    take_apart: Callable[[Any], Any]
    put_together: Callable[[Any], Any]


def zone_name(zone: dt.tzinfo | None) -> str | None:
    """The zone's IANA name or fixed offset, from any library; failing those UTC, which keeps the instants."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or getattr(zone, "_filename", "")
    try:
        return zoneinfo.ZoneInfo(name.rpartition("zoneinfo/")[2]).key
    except (KeyError, ValueError, OSError):
        return str(dt.timezone(zone.utcoffset(None) or dt.timedelta()))


def _instant(value: dt.datetime) -> tuple[np.datetime64, str | None]:
    return pd.Timestamp(value).to_datetime64(), zone_name(value.tzinfo)


def _timestamp(parts: tuple[np.datetime64, str | None]) -> pd.Timestamp:
    instant, zone = pd.Timestamp(parts[0]), parts[1]
    return instant.tz_localize("UTC").tz_convert(zone) if zone else instant


def _numpy_parts(value: np.generic) -> tuple[str, Any]:
    return value.dtype.str, (value.astype(np.int64) if value.dtype.kind in "mM" else value).item()


#: By tag. The first that fits is used, so a subclass comes before its base.
SCALARS: dict[str, Form] = {
    "numpy": Form(
        np.bool_ | np.integer | np.float16 | np.float32 | np.float64 | np.datetime64,
        _numpy_parts,
        lambda parts: np.array(parts[1], np.dtype(parts[0]))[()],
    ),
    "float": Form(float, repr, float),  # only for NaN and the infinities
    "na": Form(type(pd.NA), lambda _: None, lambda _: pd.NA),
    "nat": Form(type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": Form(pd.Timestamp, _instant, _timestamp),
    "datetime": Form(dt.datetime, _instant, lambda parts: _timestamp(parts).to_pydatetime()),
    "date": Form(dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": Form(dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "duration": Form(pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
    "timedelta": Form(
        dt.timedelta, lambda span: (span.days, span.seconds, span.microseconds), lambda parts: dt.timedelta(*parts)
    ),
    "period": Form(
        pd.Period, lambda each: (each.ordinal, each.freqstr), lambda parts: pd.Period(ordinal=parts[0], freq=parts[1])
    ),
    "interval": Form(pd.Interval, lambda each: (each.left, each.right, each.closed), lambda parts: pd.Interval(*parts)),
    "decimal": Form(Decimal, str, Decimal),
    "fraction": Form(Fraction, Fraction.as_integer_ratio, lambda parts: Fraction(*parts)),
    "bytes": Form(bytes, bytes.hex, bytes.fromhex),
    "uuid": Form(UUID, str, UUID),
    "range": Form(range, lambda each: (each.start, each.stop, each.step), lambda parts: range(*parts)),
}


def _sparse_parts(matrix: Any) -> tuple[Any, ...]:
    rows = sparse.csr_array(matrix)
    return rows.data, rows.indices, rows.indptr, tuple(map(int, rows.shape))


def _sparse(parts: tuple[Any, ...]) -> sparse.csr_array:
    matrix = sparse.csr_array(parts[:3], shape=parts[3])
    # SciPy's compiled code trusts the indices, so those of a file are checked first.
    matrix.check_format(full_check=True)
    return matrix


MATRICES: dict[str, Form] = {"sparse": Form(sparse.sparray | sparse.spmatrix, _sparse_parts, _sparse)}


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
