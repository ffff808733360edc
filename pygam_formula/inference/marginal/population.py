"""The rows that predictions are averaged over, with their weights and groups."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.data.frame import Frame
from pygam_formula.data.rows import read_argument
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError, GAMError, counted, warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.formula.functions.lags import series_names
from pygam_formula.formula.parser import parse_expression
from pygam_formula.inference.marginal.grid import Cells
from pygam_formula.inference.prediction.new_data import offset_argument, offset_columns
from pygam_formula.inference.row_values import row_values, values_on


@dataclass(frozen=True, eq=False)
class Population:
    """``index`` and ``complete`` cover all the rows given; the rest holds the complete ones.

    Attributes:
        columns: The raw columns that the variables are computed from, but for any that are set in every row.
        offset: That of the ``offset`` argument of the fit. A formula's offsets are variables of the frame.
        weights: They sum to one in each group.
        groups: Each row's position in ``keys``, which has the ``by`` columns with a row for each group.
        sizes: Each group's sum of the weights as they were given.
        positions: Where lags make a row depend on others, ``columns`` hold all the rows given, and these are ours.
    """

    columns: Mapping[str, Any]
    frame: Frame
    offset: Floats | None
    index: pd.Index
    complete: Bools
    weights: Floats
    groups: Ints
    keys: pd.DataFrame
    sizes: Floats
    positions: Ints | None = None

    def take(self, rows: slice) -> Population:
        return replace(
            self,
            columns={name: column[rows if self.positions is None else ...] for name, column in self.columns.items()},
            positions=None if self.positions is None else self.positions[rows],
            frame=self.frame.take(rows),
            offset=None if self.offset is None else self.offset[rows],
            weights=self.weights[rows],
            groups=self.groups[rows],
        )

    def column(self, name: str) -> Any:
        return self.columns[name] if self.positions is None else self.columns[name][self.positions]

    def row_by_row(self) -> Population:
        """With each row in a group of its own."""
        size = self.frame.size
        return replace(self, weights=np.ones(size), groups=np.arange(size), keys=pd.DataFrame(index=range(size)))


@dataclass(frozen=True, eq=False)
class Needs:
    """What must be read of the rows.

    Attributes:
        labels: The variables.
        example: One row of the columns that will be set, which the data therefore need not have.
        unseen: The factors that may have new levels.
        has_lags: Whether a variable that will change depends on earlier rows.
    """

    labels: Sequence[str]
    example: pd.DataFrame
    unseen: Collection[str]
    has_lags: bool

    def columns(self, fitted: Fitted) -> list[str]:
        sources = [name for label in self.labels for name in fitted.schema.columns_of(label)] + offset_columns(fitted)
        return [name for name in dict.fromkeys(sources) if name not in self.example]


def read_population(fitted: Fitted, data: Any, needs: Needs, by: Sequence[str], weights: Any) -> Population:
    """The rows of ``data``; or those of the fit, of which any of zero weight count for nothing."""
    if data is None:
        rows = _rows_of_fit(fitted, needs.columns(fitted))
        population = _of_fit(fitted, rows, needs)
        keys = {name: row_values(rows, "by", name).array for name in by}
        sizes = population.weights if weights is None else _weights(row_values(rows, "weights", weights))
        return _in_groups(population, keys, sizes * (rows.response.weights > 0))
    table = read_table(data)
    population = _of_table(fitted, table, needs)
    keys = {name: values_on(table, "by", name).array[population.complete] for name in by}
    if weights is None:
        return _in_groups(population, keys, population.weights)
    return _in_groups(population, keys, _weights(values_on(table, "weights", weights)[population.complete]))


def grid_population(fitted: Fitted, cells: Cells, needs: Needs, by: Sequence[str]) -> Population:
    """An offset that was given as an array is at its mean, like any other number."""
    population = read_population(replace(fitted, offset_was_array=False), cells.table, needs, by, cells.shares)
    if not population.complete.all():
        raise DataError("The formula gives missing values in some cells of the grid. Set their columns with at=.")
    if not fitted.offset_was_array:
        return population
    rows = fitted.rows('over="grid" with an array as offset')
    mean = np.average(np.asarray(offset_argument(fitted, rows)), weights=rows.response.weights > 0)
    return replace(population, offset=np.full(population.frame.size, mean))


def warn_of_incomplete_rows(population: Population) -> None:
    if count := int(np.count_nonzero(~population.complete)):
        warn(f"The averages leave out {counted(count, 'row')} of the data with missing values.")


def _rows_of_fit(fitted: Fitted, needed: Sequence[str]) -> Observations:
    rows = fitted.observations
    if rows is None or rows.is_sample:
        held = "was saved with slim=True" if rows is None else "was fitted to a Dask frame"
        other = f", or set {', '.join(needed)} with at=" if needed else ""
        raise GAMError(f"This model {held}, so it lacks the rows of the fit to average over. Give data={other}.")
    return rows


def _of_fit(fitted: Fitted, rows: Observations, needs: Needs) -> Population:
    columns = {name: rows.raw[name].array for name in needs.columns(fitted) if name in rows.raw}
    complete = np.ones(rows.frame.size, dtype=bool)
    population = _ungrouped(columns, rows.frame, offset_argument(fitted, rows), rows.raw.index, complete)
    if not needs.has_lags:
        return population
    if rows.original is None:
        raise GAMError("The lags reach into rows that this model's file does not hold. Give them all as data=.")
    table = rows.original.table()
    whole = {name: table.series(name).array for name in rows.raw if name in table.names}
    return replace(population, columns=whole, positions=np.flatnonzero(rows.original.complete))


def _of_table(fitted: Fitted, table: Table, needs: Needs) -> Population:
    if fitted.offset_was_array:
        raise GAMError(
            "The model was fitted with an array as offset=, which says nothing of other rows. Leave out data, or fit "
            "with offset= naming a column."
        )
    columns = {name: table.series(name).array for name in needs.columns(fitted)}
    columns |= {name: column.array[np.zeros(len(table), dtype=np.intp)] for name, column in needs.example.items()}
    nodes = [parse_expression(fitted.schema.variables[label].expression) for label in needs.labels]
    columns |= {name: table.series(name).array for node in nodes for name in series_names(node) if name in table.names}
    filled, schema = pd.DataFrame(columns, table.index, copy=False), fitted.schema
    rows = schema.read(filled, needs.labels, fitted.context, admit_unseen=needs.unseen, offset=schema.offset)
    if not rows.frame.size:
        raise DataError("The data have no complete row to predict for.")
    population = _ungrouped(columns, rows.frame, rows.offset, rows.index, rows.complete)
    if needs.has_lags:
        return replace(population, positions=np.flatnonzero(rows.complete))
    return replace(population, columns={name: column[rows.complete] for name, column in columns.items()})


def _ungrouped(
    columns: Mapping[str, Any], frame: Frame, offset: Floats | None, index: pd.Index, complete: Bools
) -> Population:
    weights, groups = np.ones(frame.size), np.zeros(frame.size, dtype=np.intp)
    return Population(
        columns, frame, offset, index, complete, weights, groups, pd.DataFrame(index=[0]), np.array([frame.size])
    )


def _weights(given: pd.Series) -> Floats:
    weights = read_argument("weights", "weights", read_table(given.to_frame("weights")))
    if (weights < 0).any():
        raise DataError(f"weights is negative in {counted((weights < 0).sum(), 'row')}. They must be zero or more.")
    if not weights.any():
        raise DataError("weights is zero in every row, so there is nothing to average.")
    return weights


def _in_groups(population: Population, keys: Mapping[str, Any], weights: Floats) -> Population:
    """A missing value of a ``by`` column makes a group like any other. A group of no weight has no average."""
    if keys:
        table = pd.DataFrame(keys, copy=False)
        codes = table.groupby(list(keys), observed=True, dropna=False).ngroup().to_numpy()
        counts = np.flatnonzero(weights > 0)
        present, first = np.unique(codes[counts], return_index=True)
        groups = np.minimum(np.searchsorted(present, codes), len(present) - 1)
        population = replace(population, groups=groups, keys=table.iloc[counts[first]].reset_index(drop=True))
    sizes = np.bincount(population.groups, weights).astype(float)
    return replace(population, weights=weights / sizes[population.groups], sizes=sizes)
