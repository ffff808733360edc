"""The ``neighbours`` argument: which rows are left out when each row is predicted."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, issparse

from pygam_formula.arrays import Floats, Ints, indexed_rows
from pygam_formula.columns.times import Times, read_time
from pygam_formula.columns.values import Categories, Matrix, as_numbers
from pygam_formula.data.table import Table
from pygam_formula.design.source import LocalSource, Source
from pygam_formula.errors import DataError, GAMError, counted
from pygam_formula.fitting.settings import Settings
from pygam_formula.memory import require_memory

Neighbours: TypeAlias = int | str | Mapping[str, Any] | Collection[Collection[int]]

_FORMS = (
    "neighbours must be a whole number of rows on each side, the name of a column of groups, distances such as "
    '{"t": 5}, or a sequence of positions for each row'
)
# Rounding must not part rows that are exactly the distance apart, such as 0.7 and 0.8.
_REACH = 1 + 1e-6
# How many numbers the criterion keeps for each member of each neighbourhood.
_NUMBERS_PER_MEMBER = 8


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """The distinct sets of rows to leave out, among the rows that take part in the fit.

    Attributes:
        members: (neighbourhoods, rows), with an entry for each row that is left out.
        of_row: The neighbourhood without which each row is predicted. It is a member of that one.
    """

    members: csr_array
    of_row: Ints

    @property
    def sizes(self) -> Ints:
        return np.diff(self.members.indptr)


def read_neighbourhoods(given: Any, source: Source, settings: Settings) -> Neighbourhoods | None:
    """None where each row is left out alone. Rows that are incomplete or have no weight still count as positions."""
    if given is None:
        return None
    if not settings.is_ncv:
        raise GAMError(f'neighbours has no use under {settings.method}. Give method="NCV", or leave it out.')
    if not isinstance(source, LocalSource):
        raise GAMError("neighbours needs the rows in memory. Call compute() on the Dask frame, or leave it out.")
    used = np.flatnonzero(source.training.complete)[source.observed.response.used_rows]
    found = _neighbourhoods(given, source.training.table, used)
    if found.sizes.max() == len(used):
        raise GAMError(
            f"neighbours leaves out all {counted(len(used), 'row')} at once, so none remain to predict from. "
            "Use smaller neighbourhoods."
        )
    return found if found.sizes.max() > 1 else None


def _neighbourhoods(given: Any, table: Table, used: Ints) -> Neighbourhoods:
    if isinstance(given, str):
        return _within_reach([_coordinate(table, given, 0, used)])
    if isinstance(given, Mapping) and given:
        return _within_reach([_coordinate(table, str(name), distance, used) for name, distance in given.items()])
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0:
        return _within_reach([used / (int(given) or 0.5)])
    if not pd.api.types.is_list_like(given) or not isinstance(given, Sized) or issparse(given) or not len(given):
        raise GAMError(f"{_FORMS}; not {given!r:.60}.")
    return _listed(given, table, used)


def _coordinate(table: Table, name: str, distance: Any, used: Ints) -> Floats:
    """A column in units in which neighbours are at most one apart."""
    if name not in table.names:
        raise DataError(f"neighbours names a column. {table.describe_absent(name)}")
    column = table.groups(name)
    if isinstance(column, Matrix):
        raise DataError(f"neighbours needs one value of {name!r} for each row, not several.")
    distance = _checked_distance(distance, name, isinstance(column, Times))
    if isinstance(column, Categories) and not distance:
        values = np.where(column.codes < 0, np.nan, column.codes)[used]
    elif isinstance(column, Categories):
        raise DataError(f"{name!r} is not numeric, so its distance in neighbours must be 0, for the same level.")
    else:
        values = as_numbers(column)[used]
    if missing := np.count_nonzero(~np.isfinite(values)):
        raise DataError(
            f"neighbours needs {name!r}, which is missing or infinite in {counted(missing, 'row')} of the fit. "
            "Fill it in, or drop those rows."
        )
    if distance:
        return (values - values.min()) / distance
    # The column as it was given, since doubles would merge identifiers of more than 15 digits.
    return 2.0 * pd.factorize(values if isinstance(column, Categories) else table.series(name).iloc[used])[0]


def _checked_distance(given: Any, name: str, is_time: bool) -> float:
    distance = given
    if is_time and (time := read_time(given)) is not None and time.clock.kind == "duration":
        distance = time.days[0]
    if (
        isinstance(distance, bool | np.timedelta64)
        or not isinstance(distance, Real)
        or not 0 <= float(distance) < np.inf
    ):
        kind = "a timedelta or a number of days" if is_time else "a number"
        raise GAMError(f"The distance of {name!r} in neighbours must be {kind}, zero or more; not {given!r:.60}.")
    return float(distance)


def _within_reach(coordinates: list[Floats]) -> Neighbourhoods:
    """Rows are neighbours if no coordinate differs by more than one. Those at one point share a neighbourhood."""
    from scipy.spatial import KDTree  # slow to import

    points, of_row = indexed_rows(np.column_stack(coordinates))
    tree, count, size = KDTree(points), len(points), len(of_row)
    entries = tree.count_neighbors(tree, _REACH, p=np.inf, weights=(None, np.bincount(of_row).astype(float)))
    require_memory("The neighbourhoods", int(entries), _NUMBERS_PER_MEMBER, "Use smaller neighbourhoods.")
    first, second = tree.query_pairs(_REACH, p=np.inf, output_type="ndarray").T
    own = np.arange(count)
    near = _pattern(np.concatenate([first, own, second]), np.concatenate([second, own, first]), (count, count))
    return Neighbourhoods(near @ _pattern(of_row, np.arange(size), (count, size)), of_row)


def _listed(given: Any, table: Table, used: Ints) -> Neighbourhoods:
    """Each row with the rows at its own list of positions."""
    if len(given) != (size := len(table)):
        raise DataError(
            f"neighbours has {counted(len(given), 'item')}, but the data have {counted(size, 'row')}. "
            "Give a sequence of positions for each row."
        )
    if isinstance(given, pd.Series):  # its labels say which row each list belongs to
        given = given.to_numpy()[as_numbers(table.read(pd.Series(range(size), given.index), "neighbours")).astype(int)]
    lists = [_positions(each, row, size) for row, each in enumerate(given)]
    rows = np.repeat(np.arange(size), [len(each) for each in lists])
    members = _pattern(rows, np.concatenate(lists), (size, size))[used][:, used]
    members.sort_indices()
    keys = [each.tobytes() for each in np.split(members.indices, members.indptr[1:-1])]
    of_row = pd.factorize(np.array(keys, dtype=object))[0]
    return Neighbourhoods(members[np.unique(of_row, return_index=True)[1]], of_row)


def _positions(given: Any, row: int, size: int) -> Ints:
    """The positions that were given for a row, and its own."""
    if not pd.api.types.is_list_like(given):
        raise GAMError(f"{_FORMS}; but row {row} has {given!r:.60}. Put the labels of groups in a column, and name it.")
    positions = given if isinstance(given, np.ndarray) else np.array(list(given))
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise GAMError(f"neighbours must list whole positions, but for row {row} it has {given!r:.60}.")
    if (outside := positions[(positions < 0) | (positions >= size)]).size:
        raise DataError(
            f"neighbours has the position {outside[0]} for row {row}, but positions count from 0 to {size - 1}."
        )
    return np.append(positions.astype(np.intp), row)


def _pattern(rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)
