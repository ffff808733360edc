"""The tables of marginal means, contrasts and slopes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import Floats, runs_of
from pygam_formula.errors import GAMError, counted, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.column_values import (
    column_values,
    combinations_of,
    is_factor,
)
from pygam_formula.inference.effects.grids import ESTIMATES
from pygam_formula.inference.marginal import comparisons
from pygam_formula.inference.marginal.averaging import Counterfactuals
from pygam_formula.inference.marginal.moves import Derivative, Step
from pygam_formula.inference.marginal.question import Question
from pygam_formula.inference.marginal.scales import Scale
from pygam_formula.inference.prediction.new_data import offset_columns

_RESERVED = (*ESTIMATES, "p_value")
_BLOCK_NUMBERS = 2**21


def marginal_means(question: Question, variable: object, values: Any) -> pd.DataFrame:
    if variable is None and values is not None:
        raise GAMError("values needs a variable to belong to. Name its column first.")
    levels, scale = None, Scale.of(question.fitted, question.kind)
    if variable is not None:
        name = question.variable(variable)
        scale.require_effect(name)
        if name in question.by:
            raise GAMError(f"by must not name {name!r}, the variable itself. For its observed groups, give by alone.")
        is_given = values is not None or is_factor(question.fitted, name)
        levels = column_values(question.fitted, name, "values", values) if is_given else question.quartiles(name)
    asked = question.counterfactuals(scale, levels)
    means, keys = question.averages(asked, 1 if levels is None else len(levels))
    figures = _cut_at(asked.scale.bounds, question.delta_method.figures(means))
    return _table(keys if levels is None else [levels.to_frame(), *keys], figures).drop(columns="p_value")


def _cut_at(bounds: tuple[float, float], figures: dict[str, Floats]) -> dict[str, Floats]:
    """Clip the limits to the outcome's range, which loses no coverage, but never so as to exclude the estimate."""
    low, high = np.minimum(bounds[0], figures["fit"]), np.maximum(bounds[1], figures["fit"])
    return figures | {name: np.clip(figures[name], low, high) for name in ("lower", "upper")}


def contrasts(
    question: Question, variable: object, values: Any, step: Any, comparison: str, pairs: str
) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    compare = comparisons.Comparison.of(fitted, comparison, pairs, question.kind)
    scale = Scale.of(fitted, question.kind, for_ratio=comparison == "ratio")
    scale.require_effect(name)
    if values is not None or is_factor(fitted, name):
        if step is not None:
            cause = "values says what to compare already" if values is not None else f"{name!r} is a factor"
            raise GAMError(f"step compares a number x + step with x, but {cause}. Leave it out.")
        levels = column_values(fitted, name, "values", values)
        means, keys = question.averages(question.counterfactuals(scale, levels), len(levels))
    else:
        size, levels = comparisons.read_step(fitted, name, step)
        means, keys = question.averages(question.counterfactuals(scale, moved=name, moves=(None, Step(size))))
    pair_keys, figures = compare.figures(means, levels, question.delta_method)
    table = _table_of_tests([pair_keys, *keys], figures)
    table.attrs["comparison"] = comparison
    return table


def slopes(question: Question, variable: object, average: bool, between: object, pairs: str) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    compare = comparisons.Comparison.of(fitted, "difference", pairs, question.kind)
    levels = None
    if between is not None:
        question, levels = _levels_between(question, question.variable(between, "between"))
    asked = question.counterfactuals(Scale.of(fitted, question.kind), levels, moved=name)
    asked.scale.require_effect(name, is_slope=True)
    _require_number(fitted, name, asked.labels)
    asked = replace(asked, moves=(Derivative(fitted, name, asked.labels, asked.has_lags),))
    if not checked_flag("average", average):
        return _slopes_by_row(question, asked, name, levels)
    means, keys = question.averages(asked, 1 if levels is None else len(levels))
    if levels is None:
        return _table_of_tests(keys, question.delta_method.figures(means))
    pair_keys, figures = compare.figures(means, levels, question.delta_method)
    return _table_of_tests([pair_keys, *keys], figures)


def _require_number(fitted: Fitted, name: str, labels: Sequence[str]) -> None:
    numeric = [label for label in labels if fitted.schema.variables[label].levels is None]
    columns = [*offset_columns(fitted), *(column for label in numeric for column in fitted.schema.columns_of(label))]
    if name not in columns or fitted.schema.kinds[name] not in ("number", "time"):
        raise GAMError(f"The model takes {name!r} as categories, so it has no slope. Use contrasts({name!r}).")


def _levels_between(question: Question, name: str) -> tuple[Question, pd.Series]:
    """The values between which slopes are compared are those in ``at``, or else a factor's levels."""
    given = [column for column in question.at if column.name == name]
    if not given and not is_factor(question.fitted, name):
        raise GAMError(f"between names the number {name!r}, so at must give its values, as in at={{{name!r}: [0, 1]}}.")
    others = [column for column in question.at if column.name != name]
    return replace(question, at=others), given[0] if given else column_values(question.fitted, name, "at")


def _slopes_by_row(question: Question, asked: Counterfactuals, name: str, levels: pd.Series | None) -> pd.DataFrame:
    """On the data's index, which is repeated for each combination in ``at`` and each outcome."""
    if question.by or question.weights is not None or levels is not None or question.delta_method.adjust:
        raise GAMError("by, weights, between and adjust are about averages. Leave them out, or use average=True.")
    fitted, population = question.fitted, question.population(asked, every_row=True)
    repeats, size = len(asked.grid) * asked.scale.width, population.frame.size
    runs = runs_of(size, max(_BLOCK_NUMBERS // (repeats * (len(fitted.coef) + asked.scale.extra_parameters)), 16))
    parts = [question.delta_method.figures(asked.averages(population.take(run).row_by_row())) for run in runs]
    figures = {key: np.full((len(population.index), repeats), np.nan) for key in parts[0]}
    for key, values in figures.items():
        values[population.complete] = np.concatenate([part[key] for part in parts]).reshape(size, repeats)
    own = pd.DataFrame(index=range(len(population.index)))
    if name not in asked.grid:
        own[name] = pd.Series(population.column(name), np.flatnonzero(population.complete))
    keys = [own, combinations_of(list(question.at)), asked.scale.keys]
    table = _table(keys, {key: values.ravel() for key, values in figures.items()})
    return table.set_axis(population.index.repeat(repeats) if repeats > 1 else population.index)


def _table_of_tests(keys: Sequence[pd.DataFrame], figures: dict[str, Floats]) -> pd.DataFrame:
    if fixed := np.count_nonzero(figures["se"] == 0):
        warn(
            f"p_value is NaN in {counted(fixed, 'row')}, where the model's form fixes the result and there is nothing "
            "to test. To estimate it, add a term through which it can vary, such as an interaction."
        )
    return _table(keys, figures)


def _table(keys: Sequence[pd.DataFrame], figures: dict[str, Floats]) -> pd.DataFrame:
    """Every combination of the keys' rows, the last varying fastest. A name already taken gets an underscore."""
    columns: dict[str, Any] = {}
    for own, positions in zip(keys, np.indices([len(each) for each in keys]).reshape(len(keys), -1), strict=True):
        for name in own:
            columns[f"{name}_" if name in _RESERVED or name in columns else name] = own[name].array[positions]
    return pd.DataFrame(columns | figures)
