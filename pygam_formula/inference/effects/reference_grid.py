"""The reference grid: predictions over a few columns of the data, with the others held at typical values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count
from pygam_formula.columns.values import level_name
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import (
    column_values,
    is_factor,
    read_at,
    require_vector,
    typical_value,
    with_dependent_columns,
)
from pygam_formula.inference.effects.grids import Axis, crossed
from pygam_formula.inference.integration import Integrated, curved_terms
from pygam_formula.inference.prediction.new_data import terms_without_groups, used_columns
from pygam_formula.inference.prediction.new_groups import named_groups, slope_variables
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.inference.scales import scale_of
from pygam_formula.terms.term import Term

# The label of the axis over a response's columns, and its name where those are not classes.
OUTCOME, PARAMETER = "(outcome)", "parameter"


@dataclass(frozen=True, eq=False)
class ReferenceGrid:
    """Predictions on a reference grid: every combination of some columns' values, with the other columns held.

    Attributes:
        axes: The varied columns, the finely divided ones first; then the response's classes or parameters, if any.
        continuous: How many are finely divided.
        held: The value of each other column.
        unnamed: The random effects whose groups the grid does not name.
        is_population: Whether those are integrated over. If not, they are zero.
    """

    axes: tuple[Axis, ...]
    continuous: int
    points: Frame
    table: pd.DataFrame
    held: Mapping[str, Any]
    unnamed: Sequence[Term]
    is_population: bool


def predict_on_grid(
    fitted: Fitted,
    x: str,
    y: str | None = None,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    n: int | None = None,
    facet: str | None = None,
    random: str = "zero",
    **options: Any,
) -> ReferenceGrid:
    """``options`` are those of ``predict``."""
    require_one_of("random", random, ("population", "zero"))
    varied = _checked_names(fitted, x, y=y, by=by, facet=facet)
    if isinstance(at, Mapping):
        at = {name: given for name, given in at.items() if given is not None or name not in varied}
    settings = read_at(fitted, at)
    found = {name: _axis(fitted, name, settings.get(name)) for name in varied}
    fine = [name for name in varied if name in (x, y) and found[name][0].levels is None]
    count = checked_count("n", (60 if len(fine) > 1 else 200) if n is None else n)
    axes = [found[name][0] for name in dict.fromkeys(fine + varied)]
    points = crossed({axis.label: _values(axis, axis.name in fine, count, axis.name in settings) for axis in axes})

    columns = {axis.name: _as_data(axis, found[axis.name][1], points[axis.label]) for axis in axes}
    columns |= {name: [_held(fitted, name, settings)] * points.size for name in settings if name not in columns}
    data, unnamed = named_groups(fitted, fitted.terms, pd.DataFrame(columns))
    unnamed = terms_without_groups(fitted, unnamed, set(data))
    kind, is_population = options.get("type", "response"), random == "population"
    scale = scale_of(fitted, kind)
    integrated = Integrated.of(scale, fitted.terms, unnamed) if is_population else None
    is_population &= bool(integrated) or not curved_terms(scale, unnamed)
    varying = unnamed if integrated or (is_population and options.get("interval") == "prediction") else []
    wanted = used_columns(fitted, [term for term in fitted.terms if term not in unnamed], kind != "link")
    wanted += [name for label in slope_variables(varying) for name in fitted.schema.columns_of(label)]
    data, held = _with_held_columns(fitted, data, wanted, {x: settings[x] for x in settings if x not in varied})
    offset = np.zeros(points.size) if fitted.offset_was_array else None
    # Prediction limits are for a single new response, of weight one.
    single = replace(fitted, schema=replace(fitted.schema, weights=None, holds_lags=True), observations=None)
    options |= {"exclude": [term.label for term in unnamed], "unnamed": varying, "integrated": integrated}
    table = predict(single, data, offset=offset, is_drawn=True, **options)
    result = ReferenceGrid(tuple(axes), len(fine), points, table, held, unnamed, is_population)
    return _stacked(fitted, result, kind) if table.columns.nlevels > 1 else result


def _with_held_columns(
    fitted: Fitted, data: pd.DataFrame, wanted: Sequence[str], at: Mapping[str, pd.Series]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The grid with its other columns, and their values. A column that a factor determines follows it instead."""
    data, held = with_dependent_columns(fitted, data), {name: _held(fitted, name, at) for name in at}
    for name in sorted(wanted, key=lambda name: not is_factor(fitted, name)):
        if name not in data:
            held[name] = _held(fitted, name, at)
            data = with_dependent_columns(fitted, data.assign(**{name: [held[name]] * len(data)}))
    return data, {name: held[name] for name in dict.fromkeys([*wanted, *at]) if name in held}


def _stacked(fitted: Fitted, wide: ReferenceGrid, kind: str | None) -> ReferenceGrid:
    """A row for each point and each of the response's columns, which become one more axis."""
    names = tuple(map(str, wide.table["fit"].columns))
    is_class = fitted.family.has_classes and kind != "link"
    axis = Axis(fitted.schema.response if is_class else PARAMETER, OUTCOME, names)
    rows = np.tile(np.arange(wide.points.size), len(names))
    which = Factor(np.repeat(np.arange(len(names)), wide.points.size), names)
    points = Frame({**wide.points.take(rows).columns, axis.label: which}, len(rows))
    table = pd.DataFrame({name: wide.table[name].to_numpy().ravel("F") for name in wide.table.columns.unique(0)})
    return replace(wide, axes=(*wide.axes, axis), points=points, table=table)


def _checked_names(fitted: Fitted, x: str, **others: str | None) -> list[str]:
    given = {"x": x} | {argument: name for argument, name in others.items() if name is not None}
    for argument, name in given.items():
        require_vector(fitted, argument, name)
    if len(set(given.values())) < len(given):
        raise GAMError(f"x, y, by and facet must be different columns, but they are {', '.join(given.values())}.")
    return list(given.values())


def _axis(fitted: Fitted, name: str, given: pd.Series | None) -> tuple[Axis, pd.Series | None]:
    """The axis of a varied column, narrowed to any values that the user gave; for categories, with their values."""
    summaries = fitted.covariate_summaries.get()
    if name in summaries.choices:
        levels = column_values(fitted, name, "at") if given is None else given
        return Axis(name, name, tuple(map(level_name, levels))), levels
    transformed = [label for label in summaries.monotone if fitted.schema.columns_of(label) == (name,)]
    axis = Axis.of_column(fitted, name, transformed[0] if transformed else None)
    return axis if given is None else replace(axis, quantiles=np.unique(axis.numbers("at", given.tolist()))), None


def _values(axis: Axis, is_fine: bool, count: int, is_given: bool) -> Column:
    if axis.levels is not None:
        return Factor(np.arange(len(axis.levels)), axis.levels)
    if not is_fine:
        return axis.quantiles if is_given else axis.sliced(3)
    if axis.quantiles[0] == axis.quantiles[-1] or count < 2:
        raise GAMError(f"{axis.name!r} needs a range to be drawn over. Give at its two ends, and n of at least 2.")
    return axis.spanned(count)


def _as_data(axis: Axis, levels: pd.Series | None, values: Column) -> Any:
    return levels.array[values.codes] if levels is not None and isinstance(values, Factor) else axis.shown(values)


def _held(fitted: Fitted, name: str, at: Mapping[str, pd.Series]) -> Any:
    value, *others = at[name].tolist() if name in at else [typical_value(fitted, name)]
    if others:
        raise GAMError(f"at must give one value for {name!r}, not {len(others) + 1}. To show several, use by={name!r}.")
    return value
