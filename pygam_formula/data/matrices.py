"""Matrix covariates: a two-dimensional array, a frame, or a column whose cells are arrays of one length."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.columns.text import PLAIN_NUMBER
from pygam_formula.columns.values import Categories, Matrix, as_numbers, level_name, listed
from pygam_formula.data.columns import as_series, headings_of, library_of, read_column
from pygam_formula.errors import DataError, counted, warn


def is_two_dimensional(values: Any) -> bool:
    """Whether these are several columns side by side. A single one is an ordinary column."""
    shape: Any = getattr(values, "shape", ())
    return len(shape) == 2 and shape[1] > 1


def read_matrix(values: Any, name: str) -> Matrix:
    """An array or a frame with a row for each observation, copied."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    if hasattr(values, "columns"):
        return _from_frame(values, name)
    values = values if np.ma.isMaskedArray(values) else np.asarray(values)
    return _from_entries(as_series(values.reshape(-1), name), values.shape, name)


def read_cells(series: pd.Series, name: str) -> Matrix | np.ndarray | None:
    """The matrix whose rows are this column's cells; None if they are not arrays. An absent cell is a row of gaps."""
    if series.dtype != object or not _is_array(next((cell for cell in series if pd.isna(cell) is not True), None)):
        return None
    cells = series.tolist()
    widths = [len(cell) if _is_array(cell) else 0 for cell in cells]
    width = Counter(filter(None, widths)).most_common(1)[0][0] if any(widths) else 1
    odd = [row for row, cell in enumerate(cells) if widths[row] != width and pd.isna(cell) is not True]
    if odd:
        raise DataError(
            f"{name!r} is a matrix, so each of its cells must hold as many values. Most hold {width:,}, but not in "
            f"{counted(len(odd), 'row')}, such as row {series.index[odd[:1]].tolist()[0]!r}: {cells[odd[0]]!r:.60}. "
            "Pad the short ones, and give the padding a weight of zero in by=."
        )
    rows = [cell if filled else np.full(width, np.nan) for cell, filled in zip(cells, widths, strict=True)]
    matrix = _from_entries(as_series(_joined(rows), name), (len(rows), width), name)
    return matrix if width > 1 or matrix.levels else matrix.values[:, 0]


def with_headings(matrix: Matrix, headings: tuple[str, ...], name: str) -> Matrix:
    """A matrix of new data, with its columns in the fit's order if both have names."""
    if not headings or not matrix.headings or headings == matrix.headings:
        return matrix
    wanted, found = _comparable(headings), _comparable(matrix.headings)
    if set(wanted) == set(found):
        position = {heading: at for at, heading in enumerate(found)}
        return replace(matrix, values=matrix.values[:, [position[each] for each in wanted]], headings=headings)
    if _are_positions(headings) or _are_positions(matrix.headings):
        return matrix
    difference = f"{name!r} had the columns {listed(headings)} in the fit, but has {listed(matrix.headings)} here."
    if not (set(wanted).isdisjoint(found) and all(each.lstrip("-")[:1].isdigit() for each in (*wanted, *found))):
        raise DataError(f"{difference} Rename them, or give a plain array.")
    # Other years or days may well be meant.
    warn(f"{difference} They were paired by position. If that is meant, give a plain array.")
    return matrix


def _comparable(headings: tuple[str, ...]) -> list[str]:
    """One spelling for a number, whether it came as a float of either precision or as text such as "900.0"."""
    with np.errstate(over="ignore"):
        spelt = [str(np.float32(each)) if PLAIN_NUMBER.fullmatch(each) else each for each in headings]
    return spelt if len(set(spelt)) == len(spelt) else list(headings)


def _are_positions(headings: tuple[str, ...]) -> bool:
    """Whether they are what pandas gives to columns that have no names."""
    return headings == tuple(map(str, range(len(headings))))


def as_cells(matrix: Matrix) -> np.ndarray:
    """A matrix as one column of a pandas frame."""
    return np.fromiter(matrix.entries(), dtype=object, count=len(matrix))


def _is_array(cell: object) -> bool:
    return isinstance(cell, list | tuple | pd.Series) or (isinstance(cell, np.ndarray) and cell.ndim == 1)


def _joined(rows: list[Any]) -> Any:
    if all(type(row) is np.ndarray and row.dtype.kind in "fiu" for row in rows):
        return np.concatenate(rows)
    return [entry for row in rows for entry in row]


def _from_frame(frame: Any, name: str) -> Matrix:
    """Headings that tell the columns apart are kept, so that new data can be matched to them."""
    headings = tuple(map(level_name, headings_of(frame)))
    if isinstance(frame, pd.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in frame.dtypes):
            entries = pd.Series(frame.to_numpy(dtype=float, copy=True).T.ravel())
        else:
            entries = pd.concat([column for _, column in frame.items()], ignore_index=True)
    else:
        columns = frame.columns if library_of(frame) == "pyarrow" else frame.get_columns()
        entries = pd.concat([as_series(column, name) for column in columns], ignore_index=True)
    matrix = _from_entries(entries, frame.shape, name, order="F")
    return replace(matrix, headings=headings) if len(set(headings)) == len(headings) else matrix


def _from_entries(entries: pd.Series, shape: tuple[int, ...], name: str, order: Any = "C") -> Matrix:
    column = read_column(entries, name)
    if isinstance(column, Categories) and column.kind != "logical":
        return Matrix.of_codes(column.codes.reshape(shape, order=order), None, column.levels)
    return Matrix.numbered(as_numbers(column).reshape(shape, order=order))
