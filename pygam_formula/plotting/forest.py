"""The forest plot of a table of estimates with limits: means, contrasts, slopes, coefficients or random effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_flag, checked_level, is_number
from pygam_formula.arrays import Floats
from pygam_formula.columns.values import level_name, listed
from pygam_formula.errors import GAMError, did_you_mean
from pygam_formula.plotting.figures import Panel
from pygam_formula.plotting.grid import Dimension, Grid, PanelSpec
from pygam_formula.plotting.panels import panels_of
from pygam_formula.plotting.ticks import distinct_numbers

_NUMBERS = ("fit", "estimate", "se", "std_error", "lower", "upper", "statistic", "p_value", "df")


def forest_panels(
    table: Any, by: str | None, facet: str | None, sort: bool, null: Any, log: bool | None, level: float | None
) -> list[Panel]:
    if not isinstance(table, pd.DataFrame):
        raise GAMError(f"plot_forest draws a DataFrame, such as that of model.contrasts(), not {type(table).__name__}.")
    options = (by, facet, sort, null, log, level)
    if table.columns.nlevels == 1:
        return _panels(table, "", *options)
    # As from predict: table["fit"] has a column for each effect, class or parameter.
    parts = {name: table.xs(name, axis=1, level=1) for name in table.columns.unique(1)}
    return [panel for name, own in parts.items() for panel in _panels(own, str(name), *options)]


def caterpillar_panels(table: pd.DataFrame, reach: float, sort: bool) -> list[Panel]:
    """From one grouping's ``random_effects`` with their errors. A level has the same row in every panel."""
    if sort:
        table = table.sort_values(table.columns[0], ascending=False, kind="stable")
    levels, panels = (Dimension.of_levels(table.index.name, table.index),), []
    for name in table["fit"]:
        estimates = table["fit", name].to_numpy() + np.outer([0, -reach, reach], table["se", name])
        panels += panels_of(Grid(levels, 0, estimates), PanelSpec(name, is_forest=True), None)
    return panels


def _panels(
    table: pd.DataFrame,
    name: str,
    by: str | None,
    facet: str | None,
    sort: bool,
    null: Any,
    log: bool | None,
    level: float | None,
) -> list[Panel]:
    estimates, descriptions = _estimates(table, level), _descriptions(table)
    groupings = [
        _popped(descriptions, argument, column) for argument, column in (("by", by), ("facet", facet)) if column
    ]
    spec = _spec(table, estimates, name, null, log)
    if len(table) > 1:
        constant = [each for each, values in descriptions.items() if len(set(values)) == 1]
        spec = spec.captioned(", ".join(_named(each, descriptions.pop(each)[0]) for each in constant))
    rows = [", ".join(each) for each in zip(*descriptions.values(), strict=True)] or [""] * len(table)
    grid = _grid([(", ".join(filter(None, descriptions)), rows), *groupings], estimates)
    if checked_flag("sort", sort):
        fits = np.ma.masked_invalid(grid.estimates[0].reshape(len(grid.estimates[0]), -1))
        grid = grid.taken(0, np.ma.argsort(-fits.mean(axis=1), kind="stable"))
    return panels_of(grid, spec, name, kept=2 if by else 1)


def _estimates(table: pd.DataFrame, level: float | None) -> Floats:
    """The fit and its limits, as (3, rows). Standard errors alone give normal limits."""
    middle = next((name for name in ("fit", "estimate") if name in table), None)
    others = ["lower", "upper"] if {"lower", "upper"} <= set(table) else ["std_error" if "std_error" in table else "se"]
    if middle is None or others[0] not in table:
        raise GAMError(
            'A forest plot needs the columns "fit" (or "estimate"), "lower" and "upper"; "se" will do for the limits. '
            f"This table has {listed([str(each) for each in table.columns]) or 'none'}."
        )
    if table.empty or not table.columns.is_unique:
        raise GAMError("A forest plot needs a table with at least one row, and a different name for each column.")
    for name in (middle, *others):
        if not pd.api.types.is_numeric_dtype(table[name]):
            raise GAMError(f"The column {name!r} must hold numbers, but its type is {table[name].dtype}.")
    values = table[[middle, *others]].to_numpy(dtype=float, na_value=np.nan).T
    if len(values) == 2:
        reach = special.ndtri((1 + checked_level(0.95 if level is None else level)) / 2)
        return values[0] + np.outer([0, -reach, reach], values[1])
    if level is not None:
        raise GAMError("This table has limits of its own. Give level= to the call that made it.")
    return values


def _descriptions(table: pd.DataFrame) -> dict[str, list[str]]:
    """What tells the rows apart, as text by column: the other columns, after any index that is more than a count."""
    columns = {str(name): table[name] for name in table if name not in _NUMBERS}
    has_own_index = any(table.index.names) or not pd.api.types.is_integer_dtype(table.index)
    if has_own_index or (not columns and len(table) > 1):
        index = table.index
        # Unnamed levels of the index need different keys, which show as nothing.
        names = [str(name or " " * position) for position, name in enumerate(index.names)]
        columns = {name: index.get_level_values(position) for position, name in enumerate(names)} | columns
    texts = {name: _texts(values) for name, values in columns.items()}
    if not {"level_1", "level_2"} <= set(texts) and "contrast" not in texts:
        # A partial effect's table has both month and factor(month).
        return {name: own for name, own in texts.items() if texts.get(name.partition("(")[2][:-1] or "()") != own}
    pairs = {}
    for stem in [name[:-2] for name in texts if name.endswith("_1") and f"{name[:-2]}_2" in texts]:
        both = zip(texts.pop(f"{stem}_1"), texts.pop(f"{stem}_2"), strict=True)
        pairs["contrast" if stem == "level" else stem] = [f"{first} vs {second}" for first, second in both]
    return dict.fromkeys(["contrast"], texts.get("contrast", [])) | pairs | texts


def _texts(values: Any) -> list[str]:
    """Numbers get as few digits as keep them apart."""
    if not pd.api.types.is_float_dtype(values) or (values % 1 == 0).all():
        return [level_name(each) for each in values]
    return distinct_numbers(values, 4)


def _named(column: str, value: str) -> str:
    return value if column == "contrast" or not column.strip() else f"{column} = {value}"


def _popped(descriptions: dict[str, list[str]], argument: str, column: object) -> tuple[str, list[str]]:
    if not isinstance(column, str) or column not in descriptions:
        raise GAMError(
            f"{argument} must name a column that describes the table's rows, which {column!r:.60} is not."
            f"{did_you_mean(str(column), descriptions)} There {'remain' if descriptions else 'are none'}"
            f"{' ' * bool(descriptions)}{', '.join(filter(str.strip, descriptions))}."
        )
    return column, descriptions.pop(column)


def _grid(columns: list[tuple[str, list[str]]], estimates: Floats) -> Grid:
    codes, levels = zip(*(pd.factorize(np.array(values, dtype=object)) for _, values in columns), strict=True)
    if (repeats := pd.MultiIndex.from_arrays(codes).duplicated()).any():
        raise GAMError(
            f"More than one row of the table would be labelled {columns[0][1][repeats.argmax()]!r}. Add a column that "
            "tells them apart, such as the model's name."
        )
    filled = np.full((3, *map(len, levels)), np.nan)
    filled[(slice(None), *codes)] = estimates
    names = [name.strip(" ,") for name, _ in columns]
    return Grid(tuple(map(Dimension.of_levels, names, levels)), 0, filled)


def _spec(table: pd.DataFrame, estimates: Floats, name: str, null: Any, log: bool | None) -> PanelSpec:
    """Contrasts, slopes, coefficients and random effects have a value of no effect. Means have none."""
    has_reference_row = (estimates == 0).all(axis=0).any() or (estimates == 1).all(axis=0).any()
    is_effect = bool(name or has_reference_row or {"level_1", "p_value", "estimate"} & set(table))
    is_ratio = is_effect and _are_ratios(estimates)
    is_logarithmic = is_ratio if log is None else checked_flag("log", log)
    if is_logarithmic and (estimates[0] <= 0).any():
        raise GAMError("A logarithmic axis needs positive estimates. Ask for ratios, or give log=False.")
    if isinstance(null, str) and null == "auto":
        null = 1.0 if is_ratio or (is_effect and is_logarithmic) else 0.0 if is_effect else None
    elif null is not None and not is_number(null):
        raise GAMError(f'null must be a number, None for no line, or "auto", not {null!r:.60}.')
    if is_logarithmic and null is not None and null <= 0:
        raise GAMError(f"A logarithmic axis has no place for null={null}. Give log=False too.")
    quantity = "ratio" if is_ratio else "difference" if "level_1" in table else "estimate"
    quantity = str(table.attrs.get("comparison", quantity)).replace("_", " ")
    return PanelSpec(name or quantity, null=null, is_ratio=is_logarithmic, is_forest=True)


def _are_ratios(estimates: Floats) -> bool:
    """Ratios are known by their limits, which are more nearly symmetric on the logarithmic scale than on their own.

    So a table is still drawn rightly after it has been rounded, joined to another or read from a file.
    """
    fit, lower, upper = estimates[:, np.isfinite(estimates).all(axis=0) & (estimates[2] > estimates[1])]
    if not len(fit) or (lower < 0).any() or (fit <= 0).any():
        return False
    on_own_scale = np.abs(upper + lower - 2 * fit) / (upper - lower)
    on_log_scale = np.abs(np.sqrt(lower) * np.sqrt(upper) - fit) * 2 / (upper - lower)
    return bool(np.median(on_log_scale) < np.median(on_own_scale) / 4)
