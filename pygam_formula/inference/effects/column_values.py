"""The values to which a call sets columns of the data, and the other columns that must follow them."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import Categories, as_known, as_numbers, level_name, listed
from pygam_formula.data.columns import as_series, read_column
from pygam_formula.data.schema import as_times
from pygam_formula.errors import GAMError, did_you_mean, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.new_data import used_columns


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


def require_vector(fitted: Fitted, name: str) -> None:
    if fitted.schema.kinds[name] == "matrix":
        raise GAMError(f"{name!r} is a matrix, which has no one value to set. Use predict on rows of your own.")


def is_factor(fitted: Fitted, name: str) -> bool:
    """Whether the column holds categories, or numbers that the formula takes as nothing but levels."""
    if fitted.schema.kinds[name] in ("text", "factor", "logical"):
        return True
    uses = [each for each in fitted.schema.variables.values() if name in each.columns]
    return name in fitted.covariate_summaries.get().choices and all(each.levels for each in uses)


def column_values(fitted: Fitted, name: str, argument: str, given: Any = None) -> pd.Series:
    """The user's values for a column, in the kind that it had in the fit. By default, a factor's levels."""
    require_vector(fitted, name)
    values = None if given is None else list(given) if pd.api.types.is_list_like(given) else [given]
    if values == []:
        raise GAMError(f"{argument} gives no values for {name!r}. Give at least one, or leave it out.")
    if values is None or is_factor(fitted, name):
        found = _levels(fitted, name, argument, values)
    else:
        found = in_kind(fitted, name, _numbers(fitted, name, argument, values))
    return pd.Series(found, name=name).drop_duplicates().reset_index(drop=True)


def in_kind(fitted: Fitted, name: str, numbers: Floats) -> Any:
    """Numbers as a column's values: dates or durations, where they count days."""
    clock = fitted.schema.clocks.get(name)
    return clock.times(numbers).array if clock else numbers


def as_days_or_numbers(fitted: Fitted, name: str, values: Any) -> Floats:
    column, clock = read_column(as_series(values, name), name), fitted.schema.clocks.get(name)
    return as_times(name, column, clock).days if clock else as_numbers(column)


def _numbers(fitted: Fitted, name: str, argument: str, values: list[Any]) -> Floats:
    is_text = isinstance(column := read_column(as_series(values, name), name), Categories) and column.kind != "logical"
    if not is_text or name in fitted.schema.clocks:
        numbers = as_days_or_numbers(fitted, name, values)
        if np.isfinite(numbers).all():
            return numbers
    raise GAMError(f"{argument} must give finite numbers for {name!r}, not {values!r:.80}.")


def _levels(fitted: Fitted, name: str, argument: str, values: list[Any] | None) -> Any:
    choices: Any = list(fitted.covariate_summaries.get().choices[name])
    if fitted.schema.kinds[name] in ("text", "factor"):
        choices = pd.Categorical(choices, choices)
    choices = pd.Series(in_kind(fitted, name, np.array(choices)) if name in fitted.schema.clocks else choices)
    if values is None:
        return choices.array
    known = {level_name(choice): position for position, choice in enumerate(choices)}
    if fitted.schema.kinds[name] == "number":
        values = [float(each) if isinstance(each, Decimal) else each for each in values]
    names = [level_name(bool(each) if choices.dtype == bool and each in (0, 1) else each) for each in values]
    names = as_known(names, known)
    if unknown := [each for each in names if each not in known]:
        raise GAMError(
            f"{argument} gives {name!r} the level {unknown[0]!r}, which the fit never saw."
            f"{did_you_mean(unknown[0], known)} Its levels are {listed(list(known))}."
        )
    return choices.array[[known[each] for each in names]]


def read_at(fitted: Fitted, at: object) -> list[pd.Series]:
    if at is None:
        return []
    if not isinstance(at, Mapping):
        raise GAMError(f"at must be a dict from columns to values, such as {{'age': [20, 40]}}, not {at!r:.60}.")
    if absent := [name for name, given in at.items() if given is None]:
        raise GAMError(f"at gives no values for {absent[0]!r}. Give at least one, or leave it out.")
    return [column_values(fitted, require_column(fitted, "at", name), "at", given) for name, given in at.items()]


def combinations_of(columns: list[pd.Series]) -> pd.DataFrame:
    """Every combination, with the last column varying fastest. With no columns, there is one."""
    sizes = [len(column) for column in columns]
    positions = np.indices(sizes).reshape(len(sizes), -1) if columns else ()
    values = {column.name: column.array[at] for column, at in zip(columns, positions, strict=True)}
    return pd.DataFrame(values, pd.RangeIndex(int(np.prod(sizes))))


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
