"""A small sample of all the partitions that stands in for the data when the formula is first read.

Besides a uniform draw it has witnesses: the rows at each column's extremes, and a row for each level of each factor.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.rows import argument_expression
from pygam_formula.data.schema import Schema
from pygam_formula.data.table import read_table
from pygam_formula.data.training import Training, read_training
from pygam_formula.design.partitioned.passes import Partitions
from pygam_formula.errors import DataError
from pygam_formula.formula.model import formula_texts, parse_model
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import names_in
from pygam_formula.formula.values import Categories

SAMPLE_ROWS = 10_000


class _Sample(NamedTuple):
    """Rows with their random keys. Keeping the smallest keys of a union keeps the draw uniform."""

    rows: pd.DataFrame
    keys: Floats


def used_columns(
    formula: str | Sequence[str], data: Any, context: Mapping[str, Any], arguments: Sequence[str | None]
) -> list[Any]:
    """The columns to read, found from the frame's names and types alone."""
    from dask.dataframe.utils import meta_nonempty

    table = read_table(meta_nonempty(data._meta))
    nodes = [node for given in arguments if (node := argument_expression(given, table))]
    spec = parse_model(formula, table, context, None, [name for node in nodes for name in names_in(node)])
    nodes += [
        *spec.expressions.values(),
        *(side for text in formula_texts(formula) for side in parse_formula(text) if side),
    ]
    used = {name for node in nodes for name in names_in(node)}
    return [key for name, key in table.names.items() if name in used]


def read_sample(formula: str | Sequence[str], partitions: Partitions, **options: Any) -> Training:
    sample = partitions.combine(_draw, _merged)
    if sample is None:
        raise DataError("No partition has a row that is complete in the columns used. Fill in or leave out the gaps.")
    training = read_training(formula, sample.rows, **options)
    schema = training.schema
    derived = [label for label in schema.variables if _is_derived_factor(schema, label)]
    missed = (
        partitions.combine(partial(_new_levels, schema, derived, options["context"]), _stacked) if derived else None
    )
    return training if missed is None else read_training(formula, _stacked(sample.rows, missed), **options)


def _is_derived_factor(schema: Schema, label: str) -> bool:
    """Whether it may have levels that no column's witnesses show, as ``factor(year)`` may."""
    kinds = [schema.kinds[name] for name in schema.columns_of(label)]
    return schema.variables[label].levels is not None and (len(kinds) > 1 or kinds[0] in ("number", "time"))


def _draw(partition: pd.DataFrame, number: int) -> _Sample | None:
    rows = partition.dropna()
    return _thinned(rows, np.random.default_rng(number).random(len(rows))) if len(rows) else None


def _merged(first: _Sample, second: _Sample) -> _Sample:
    return _thinned(_stacked(first.rows, second.rows), np.concatenate([first.keys, second.keys]))


def _thinned(rows: pd.DataFrame, keys: Floats) -> _Sample:
    if len(rows) <= SAMPLE_ROWS:
        return _Sample(rows, keys)
    drawn = np.argpartition(keys, SAMPLE_ROWS)[:SAMPLE_ROWS]
    kept = np.unique(np.concatenate([drawn, *(_witnesses(column) for _, column in rows.items())]))
    return _Sample(rows.iloc[kept], keys[kept])


def _witnesses(column: pd.Series) -> Ints:
    if column.dtype.kind in "iufMm":
        return np.array([column.argmin(), column.argmax()])
    return np.flatnonzero(~column.duplicated())


def _new_levels(
    schema: Schema, labels: Sequence[str], context: Mapping[str, Any], partition: pd.DataFrame, _: int
) -> pd.DataFrame | None:
    rows, found = partition.dropna(), []
    for label, value in schema.evaluate(rows, labels, context).values.items():
        assert isinstance(value, Categories)
        known = set(schema.variables[label].levels or ())
        codes, first = np.unique(value.codes, return_index=True)
        found += [row for code, row in zip(codes, first, strict=True) if code >= 0 and value.levels[code] not in known]
    return rows.iloc[np.unique(found)] if found else None


def _stacked(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([first, second])
