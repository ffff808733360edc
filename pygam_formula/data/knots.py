"""The ``knots`` argument, as numbers by each variable's label."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.times import Times
from pygam_formula.columns.values import as_categories, as_numbers, describe, listed
from pygam_formula.data.columns import as_series, headings_of, read_column
from pygam_formula.data.schema import Schema, as_times
from pygam_formula.errors import DataError, FormulaError, GAMError, did_you_mean
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import deparse


def read_knots(knots: Any, schema: Schema) -> dict[str, Floats]:
    """Knots of dates and durations may be given as such, as ISO text, or in days. A factor's are its levels' names."""
    if knots is None:
        return {}
    if not (isinstance(knots, Mapping) or hasattr(knots, "columns")):
        raise GAMError(f"knots must be a dict such as {{'month': [0.5, 12.5]}}, not {describe(knots)}.")
    labels = {key: _label(str(key), schema) for key in headings_of(knots)}
    return {label: _values(knots[key], label, schema) for key, label in labels.items()}


def _label(key: str, schema: Schema) -> str:
    known = [label for label in schema.variables if label != schema.response]
    try:
        label = quote_name(key) if quote_name(key) in known else deparse(parse_expression(key))
    except FormulaError:
        label = key
    if label not in known:
        hint = did_you_mean(key, known) or f" Its variables are {listed(known)}."
        raise GAMError(f"knots names {key!r}, which is not a variable of the formula.{hint}")
    return label


def _values(given: object, label: str, schema: Schema) -> Floats:
    name, variable = f"knots[{label!r}]", schema.variables[label]
    column = read_column(as_series(given, name), name)
    if variable.levels is not None:
        categories = as_categories(column)
        return categories.spread(categories.levels, "")
    if variable.clock and not isinstance(column, np.ndarray):
        column = as_times(name, column, variable.clock)
    elif isinstance(column, Times):
        raise DataError(f"{name} holds {column.clock}, but the variable holds numbers.")
    values = as_numbers(column)
    if not len(values) or not np.isfinite(values).all():
        raise DataError(f"{name} must hold at least one value, with none missing or infinite.")
    return values
