"""One column of any library and type, as numbers, categories or times."""

from __future__ import annotations

import datetime
import numbers
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.columns.times import Times, read_times
from pygam_formula.columns.values import Categories, from_names, level_name, level_names, logical
from pygam_formula.errors import DataError, counted


def library_of(values: object) -> str:
    return type(values).__module__.partition(".")[0]


def headings_of(frame: Any) -> list[Any]:
    """The names of the columns of a frame of any library, or the keys of a dict."""
    return list(frame.column_names if library_of(frame) == "pyarrow" else getattr(frame, "columns", frame))


def as_series(values: Any, name: str) -> pd.Series:
    """A sequence as a Series that shares no memory with it."""
    library = library_of(values)
    if library == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library == "pyarrow" and hasattr(values, "type"):
        return _from_arrow(values, name)
    if isinstance(values, pd.Series):
        return _copied(values, name)
    if getattr(values, "shape", ())[1:] == (1,):
        return as_series(_only_column(values), name)
    if isinstance(values, list | tuple) and any(each is np.ma.masked for each in values):
        values = [None if each is np.ma.masked else each for each in values]
    if np.ma.is_masked(values) and values.ndim == 1:
        return _without_masked(values, name)
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, dict):
        raise DataError(f"{name!r} must be a sequence with one value for each row, not a dict.")
    try:
        return pd.Series(
            values, dtype=object if getattr(values, "dtype", None) == np.dtype(object) else None, copy=True
        )
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise DataError(f"{name!r} must be one column, with one value for each row: {error}.") from None


def _copied(series: pd.Series, name: str) -> pd.Series:
    """pandas takes Arrow's memory to be immutable, but that may be a NumPy array's."""
    if isinstance(series.dtype, pd.ArrowDtype):
        return _from_arrow(series.array.__arrow_array__(), name).set_axis(series.index)
    return series.copy(deep=True)


def _only_column(values: Any) -> Any:
    if isinstance(values, pd.DataFrame):
        return values.iloc[:, 0]
    if library_of(values) in ("polars", "pyarrow"):
        return values[headings_of(values)[0]]
    values = values.toarray() if hasattr(values, "toarray") else values
    return (values if np.ma.isMaskedArray(values) else np.asarray(values))[:, 0]


def _without_masked(values: np.ma.MaskedArray, name: str) -> pd.Series:
    """Masked entries are missing values, whatever the type."""
    present = np.flatnonzero(~np.ma.getmaskarray(values))
    return as_series(np.asarray(values.data)[present], name).set_axis(present).reindex(range(len(values)))


def _from_arrow(array: Any, name: str) -> pd.Series:
    import pyarrow as pa

    try:
        if pa.types.is_dictionary(array.type):  # older releases cannot convert the unsigned codes that Polars writes
            array = array.cast(pa.dictionary(pa.int32(), array.type.value_type, array.type.ordered))
        elif pa.types.is_string_view(array.type):
            array = array.cast(pa.large_string())
        return array.to_pandas(date_as_object=False).copy()
    except (pa.ArrowException, ValueError) as error:
        raise DataError(f"{name!r} cannot be read from Arrow: {error}. Cast it to numbers or plain strings.") from None


def _from_polars(series: Any) -> pd.Series:
    """By way of NumPy, because Polars needs pyarrow for its own conversion."""
    kind = type(series.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = series.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(series.cast(str).to_numpy(), categories=levels))
    if series.dtype.is_nested() or kind.endswith("Int128"):
        return pd.Series(series.to_list(), dtype=object)
    if not series.dtype.is_temporal():
        return pd.Series(series.to_numpy(), copy=True)
    # Through the ticks, since Polars 1.0 crashes when it hands times to NumPy 2.
    ticks = series.to_physical().cast(int).fill_null(np.iinfo(np.int64).min).to_numpy()
    unit = "D" if kind == "Date" else getattr(series.dtype, "time_unit", "ns")
    converted = pd.Series(ticks.view(f"{'datetime64' if kind.startswith('Date') else 'timedelta64'}[{unit}]"))
    zone = getattr(series.dtype, "time_zone", None)
    return converted.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else converted


def read_column(series: pd.Series, name: str) -> np.ndarray | Categories | Times:
    """Plain NumPy numbers keep their type: a long integer may yet be a factor's level."""
    column = _read(series, name)
    return replace(column, name=name) if isinstance(column, Categories) else column


def _read(series: pd.Series, name: str) -> np.ndarray | Categories | Times:
    if isinstance(series.dtype, pd.ArrowDtype):
        series = _from_arrow(series.array.__arrow_array__(), name)
    elif isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    elif isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        column = from_names(series.array.codes, level_names(dtype.categories.array))
        return replace(column, ordered=bool(dtype.ordered))
    if dtype.kind in "iuf":
        return _numbers(series)
    if dtype.kind == "b":
        return logical(series.to_numpy(dtype=bool, na_value=False), series.isna().to_numpy())
    if dtype.kind in "Mm":
        return read_times(pd.Index(series))
    return _from_objects(series, name)


def _numbers(series: pd.Series) -> np.ndarray:
    own = getattr(series.dtype, "numpy_dtype", series.dtype)
    if own == np.float16 or own == np.longdouble:
        return series.to_numpy(dtype=float)
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if not series.hasnans:
        return series.to_numpy(dtype=own)
    return series.to_numpy(dtype=own if own.kind == "f" else float, na_value=np.nan)


def _from_objects(series: pd.Series, name: str) -> np.ndarray | Categories | Times:
    """The distinct values decide what the column is."""
    try:
        codes, found = pd.factorize(series)
    except TypeError:
        raise _unusable(series, name) from None
    distinct = found.tolist()
    types = set(map(type, distinct))

    def all_are(*bases: type) -> bool:
        return all(issubclass(each, bases) for each in types)

    if types and all_are(bool, np.bool_):
        return logical(np.array([*distinct, False])[codes], codes < 0)
    if types and all_are(datetime.timedelta, np.timedelta64, datetime.time):
        return _times(codes, distinct, name)
    if all_are(numbers.Real, Decimal, np.bool_):
        return _object_numbers(codes, distinct, name)
    if all_are(datetime.date, np.datetime64, pd.Period):
        return _times(codes, distinct, name)
    if types == {str}:
        return _sorted_text(codes, distinct)
    if any(issubclass(each, complex | np.complexfloating | tuple) for each in types):
        raise _unusable(series, name)
    names = [each.decode(errors="replace") if isinstance(each, bytes) else level_name(each) for each in distinct]
    return from_names(codes, names, "text", sort=True)


def read_tuples(series: pd.Series, name: str) -> Categories | None:
    """A level for each distinct tuple; None for a column of anything else."""
    if series.dtype != object or not isinstance(next(iter(series.dropna()), None), tuple):
        return None
    try:
        codes, distinct = pd.factorize(series.to_numpy())
    except TypeError:
        raise _unusable(series, name) from None
    return replace(from_names(codes, list(map(level_name, distinct)), sort=True), name=name)


def _sorted_text(codes: np.ndarray, distinct: list[str]) -> Categories:
    order = sorted(range(len(distinct)), key=distinct.__getitem__)
    ranks = np.full(len(order) + 1, -1)
    ranks[order] = np.arange(len(order))
    return Categories(ranks[codes], tuple(map(distinct.__getitem__, order)), "text")


def _object_numbers(codes: np.ndarray, distinct: list[Any], name: str) -> np.ndarray:
    if distinct and codes.min() >= 0 and all(isinstance(each, int) and abs(each) < 2**63 for each in distinct):
        return np.array(distinct, dtype=np.int64)[codes]
    try:
        return np.array([*distinct, np.nan], dtype=float)[codes]
    except OverflowError:
        raise DataError(f"{name!r} holds a number that is too large to work with. Rescale it.") from None


def _times(codes: np.ndarray, distinct: list[Any], name: str) -> Times:
    """A time of day counts as the duration since midnight, and a period as its start."""
    zones = {getattr(each, "tzinfo", None) for each in distinct}
    if None in zones and len(zones) > 1:
        raise DataError(f"{name!r} mixes times with and without a time zone. Give them all one.")
    try:
        if isinstance(distinct[0], datetime.date | np.datetime64 | pd.Period):
            dates = [each.to_timestamp() if isinstance(each, pd.Period) else each for each in distinct]
            times = read_times(pd.to_datetime(dates, utc=len(zones) > 1))
        else:
            spans = [f"{each:%H:%M:%S.%f}" if isinstance(each, datetime.time) else each for each in distinct]
            times = read_times(pd.to_timedelta(spans))
    except ValueError as error:
        raise DataError(f"{name!r} holds a time that pandas cannot: {error}") from None
    return Times(np.append(times.days, np.nan)[codes], times.clock)


def _unusable(series: pd.Series, name: str) -> DataError:
    odd = [each for each in series if np.iscomplexobj(each) or pd.api.types.is_list_like(each)] or list(series)
    return DataError(
        f"{name!r} holds something other than a real number, text, a boolean or a time in {counted(len(odd), 'row')}, "
        f"such as {odd[0]!r:.60}. Give each row one plain value."
    )
