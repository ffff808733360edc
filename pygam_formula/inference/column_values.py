"""The one reader of the values that a call gives to columns, as in ``at=``; and the columns that must follow them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.times import Clock
from pygam_formula.columns.values import Categories, as_known, as_numbers, level_name, listed
from pygam_formula.data.columns import as_series, read_column
from pygam_formula.data.schema import as_times
from pygam_formula.errors import GAMError, did_you_mean, warn
from pygam_formula.fitting.results.covariate_summaries import centre, days_or_numbers
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.new_data import random_factors, used_columns


def require_column(fitted: Fitted, argument: str, name: object) -> str:
    """The name of a column of the data that the predictions depend on."""
    known = used_columns(fitted, fitted.terms)
    if isinstance(name, str) and name in known:
        return name
    variable = fitted.schema.variables.get(name) if isinstance(name, str) else None
    sources = [column for column in variable.columns if column in known] if variable else []
    hint = f" Did you mean {sources[0]!r}?" if sources else did_you_mean(str(name), known)
    raise GAMError(
        f"{argument} must name a column that the predictions depend on, which {name!r:.60} is not.{hint} "
        f"Those are {', '.join(known) or 'none'}."
    )


def require_vector(fitted: Fitted, argument: str, name: object) -> str:
    """The name of such a column that has one value in each row."""
    if fitted.schema.kinds[column := require_column(fitted, argument, name)] == "matrix":
        raise GAMError(f"{argument} names {name!r}, which is a matrix. Use plot(), or predict on rows of your own.")
    return column


def is_factor(fitted: Fitted, name: str) -> bool:
    """Whether the column holds categories, or numbers that the formula takes as nothing but levels."""
    if fitted.schema.kinds[name] in ("text", "factor", "logical"):
        return True
    uses = [each for each in fitted.schema.variables.values() if name in each.columns]
    return name in fitted.covariate_summaries.get().choices and all(each.levels for each in uses)


def centre_of(fitted: Fitted, name: str) -> Floats:
    """A number's mean, or both its values if it has only two. Empty if an older slim file does not say."""
    stored, rows = fitted.covariate_summaries.get().centres, fitted.observations
    if name in stored or rows is None or fitted.schema.kinds[name] not in ("number", "time"):
        return stored.get(name, np.empty(0))
    return centre(days_or_numbers(rows.raw[name][rows.response.weights > 0]))


def has_levels(fitted: Fitted, name: str) -> bool:
    """Whether it is a factor, or a column of zeros and ones."""
    return is_factor(fitted, name) or (name not in fitted.schema.clocks and centre_of(fitted, name).tolist() == [0, 1])


def read_at(fitted: Fitted, at: object) -> dict[str, pd.Series]:
    """The values of each column that ``at`` names."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise GAMError(f"at must be a dict from columns to values, such as {{'age': [20, 40]}}, not {at!r:.60}.")
    return {
        name: column_values(fitted, require_column(fitted, "at", name), "at", [] if given is None else given)
        for name, given in at.items()
    }


def column_values(fitted: Fitted, name: str, argument: str, given: Any = None) -> pd.Series:
    """One or several values for a column, in the kind that it had in the fit. By default, its levels."""
    values = None if given is None else list(given) if pd.api.types.is_list_like(given) else [given]
    if values == []:
        raise GAMError(f"{argument} gives no values for {name!r}. Give at least one, or leave it out.")
    found: Any
    if fitted.schema.kinds[name] == "matrix":
        found = [_matrix_row(fitted, name, argument, values)]
    elif values is None and name not in fitted.covariate_summaries.get().choices:
        found = centre_of(fitted, name)
    elif values is None or is_factor(fitted, name):
        found = _levels(fitted, name, argument, values)
    else:
        found = in_kind(fitted, name, read_numbers(name, fitted.schema.clocks.get(name), argument, values))
    return pd.Series(found, name=name).drop_duplicates().reset_index(drop=True)


def typical_value(fitted: Fitted, name: str) -> Any:
    """A column's commonest level, or its median; a matrix's mean row."""
    value = fitted.covariate_summaries.get().typical[name]
    return in_kind(fitted, name, np.array([value]))[0] if name in fitted.schema.clocks else value


def in_kind(fitted: Fitted, name: str, numbers: Floats) -> Any:
    """Numbers as a column's values: dates or durations, where they count days."""
    clock = fitted.schema.clocks.get(name)
    return clock.times(numbers).array if clock else numbers


def as_days_or_numbers(fitted: Fitted, name: str, values: Any) -> Floats:
    column, clock = read_column(as_series(values, name), name), fitted.schema.clocks.get(name)
    return as_times(name, column, clock).days if clock else as_numbers(column)


def read_numbers(name: str, clock: Clock | None, argument: str, values: list[Any]) -> Floats:
    """The user's numbers; or with a ``clock``, their times in days."""
    column = read_column(as_series(values, name), name)
    if clock or not isinstance(column, Categories) or column.kind == "logical":
        numbers = as_times(name, column, clock).days if clock else as_numbers(column)
        if np.isfinite(numbers).all():
            return numbers
    raise GAMError(f"{argument} must give finite numbers for {name!r}, not {values!r:.80}.")


def level_codes(name: str, levels: Sequence[str], argument: str, values: Sequence[Any]) -> list[int]:
    """The positions of the user's values among a factor's levels."""
    codes = {level: code for code, level in enumerate(levels)}
    names = _level_names(levels, values)
    if unknown := [each for each in names if each not in codes]:
        raise GAMError(
            f"{name} has no level {unknown[0]!r} for {argument}: the fit never saw it."
            f"{did_you_mean(unknown[0], levels)} Its levels are {listed(levels)}."
        )
    return [codes[each] for each in names]


def _level_names(levels: Sequence[str], values: Sequence[Any]) -> list[str]:
    is_logical = set(levels) <= {level_name(False), level_name(True)}
    plain = (float(x) if isinstance(x, Decimal) and str(x) not in levels else x for x in values)
    return as_known(
        [level_name(bool(x) if is_logical and str(x) in ("0", "1", "0.0", "1.0") else x) for x in plain], levels
    )


def _levels(fitted: Fitted, name: str, argument: str, values: list[Any] | None) -> Any:
    choices: Any = list(fitted.covariate_summaries.get().choices[name])
    if fitted.schema.kinds[name] in ("text", "factor"):
        choices = pd.Categorical(choices, choices)
    if clock := fitted.schema.clocks.get(name):
        choices = in_kind(fitted, name, np.array(choices))
        values = values and list(in_kind(fitted, name, read_numbers(name, clock, argument, values)))
    choices = pd.Series(choices)
    if values is None:
        return choices.array
    levels = list(map(level_name, choices))
    if argument == "at" and _takes_other_values(fitted, name, values) and set(_level_names(levels, values)) - {*levels}:
        return values
    return choices.array[level_codes(name, levels, argument, values)]


def _takes_other_values(fitted: Fitted, name: str, values: list[Any]) -> bool:
    """A group may be new, and a number may fall in a class of cut(x). Those are left for the formula to judge."""
    labels = {label for term in fitted.terms for label in term.variables if name in fitted.schema.columns_of(label)}
    may_be_new = fitted.schema.kinds[name] == "number" or (labels and labels <= random_factors(fitted.terms))
    return bool(may_be_new) and not np.any(pd.isna(values))


def _matrix_row(fitted: Fitted, name: str, argument: str, values: Any) -> tuple[Any, ...]:
    """One row of a matrix, or one value for all its columns."""
    width, row = np.size(typical_value(fitted, name)), np.ravel(values).tolist()
    if len(row) not in (1, width):
        raise GAMError(f"{argument} must give the matrix {name!r} one value, or a row of {width}, not {len(row)}.")
    return tuple(row * (width // len(row)))


def combinations_of(tables: Collection[pd.DataFrame | pd.Series], reserved: Collection[str] = ()) -> pd.DataFrame:
    """Every combination of their rows, the last varying fastest. A name that is already taken gets an underscore."""
    sizes, columns = [len(each) for each in tables], {}
    for table, positions in zip(tables, np.indices(sizes).reshape(len(sizes), -1) if sizes else (), strict=True):
        for name, column in [(table.name, table)] if isinstance(table, pd.Series) else table.items():
            columns[f"{name}_" if name in reserved or name in columns else name] = column.array[positions]
    return pd.DataFrame(columns, pd.RangeIndex(int(np.prod(sizes))))


def with_dependent_columns(fitted: Fitted, grid: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that a fixed factor of the grid determines, such as an ordered copy of it or its dummies."""
    for name, table in _determined_columns(fitted).items():
        if name in grid:
            known = pd.Index(map(level_name, table[name]))
            positions = known.get_indexer(list(map(level_name, grid[name])))
            if (positions >= 0).all():
                grid = grid.assign(**{other: table[other].array[positions] for other in table if other not in grid})
    return grid


def warn_if_determined(fitted: Fitted, name: str, changed: list[str]) -> None:
    for factor, table in _determined_columns(fitted).items():
        if name in table and factor not in changed:
            warn(
                f"In the data of the fit, each level of {factor!r} has one value of {name!r}. Changing {name!r} alone "
                f"asks about combinations that never occur. Set {factor!r} in its place, and {name!r} will follow."
            )
            return


def _determined_columns(fitted: Fitted) -> dict[str, pd.DataFrame]:
    """For each column that is a fixed factor, itself and the columns that it determines, with a row for each level."""
    fixed = {label for term in fitted.terms for label in term.variables if label not in term.random_factors}
    tables = {}
    for label, (columns, _) in fitted.values_by_level.items():
        name, *others = fitted.schema.columns_of(label)
        if label in fixed and not others and name in columns and is_factor(fitted, name):
            tables[name] = columns
    return tables
