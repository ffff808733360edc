"""The tables of marginal means, contrasts and slopes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag
from pygam_formula.arrays import runs_of
from pygam_formula.errors import GAMError, counted, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import column_values, combinations_of, is_factor
from pygam_formula.inference.effects.grids import ESTIMATES
from pygam_formula.inference.marginal import comparisons
from pygam_formula.inference.marginal.averaging import Averages, Counterfactuals
from pygam_formula.inference.marginal.moves import Derivative, Step
from pygam_formula.inference.marginal.question import Question
from pygam_formula.inference.prediction.linear_predictor import Estimates
from pygam_formula.inference.prediction.new_data import offset_columns, stratum_columns, used_columns
from pygam_formula.inference.scales import Averaged, Figures, Hazard, Scale, scale_of

_RESERVED = (*ESTIMATES, "p_value")
_BLOCK_NUMBERS = 2**21


def marginal_means(question: Question, variable: object, values: Any) -> pd.DataFrame:
    if variable is None and values is not None:
        raise GAMError("values needs a variable to belong to. Name its column first.")
    levels, scale = None, scale_of(question.fitted, question.kind)
    if variable is not None:
        name = question.variable(variable)
        _require_effect(scale, name)
        if name in question.by:
            raise GAMError(f"by must not name {name!r}, the variable itself. For its observed groups, give by alone.")
        is_given = values is not None or is_factor(question.fitted, name)
        levels = column_values(question.fitted, name, "values", values) if is_given else question.quartiles(name)
    means, keys = question.averages(question.counterfactuals(scale, levels))
    averaged = Averaged(question.fitted, scale, means.extent.reshape(2, scale.n_predictors, -1))
    figures = question.band.around(Estimates.with_jacobian(question.fitted, means.values, means.jacobian), averaged)
    return _table(keys if levels is None else [levels.to_frame(), *keys], figures)


def contrasts(
    question: Question, variable: object, values: Any, step: Any, comparison: str, pairs: str
) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    compare = comparisons.Comparison.of(fitted, comparison, pairs, question.kind)
    scale = Hazard(fitted) if fitted.family.is_survival and comparison == "ratio" else scale_of(fitted, question.kind)
    _require_effect(scale, name)
    if values is not None or is_factor(fitted, name):
        if step is not None:
            cause = "values says what to compare already" if values is not None else f"{name!r} is a factor"
            raise GAMError(f"step compares a number x + step with x, but {cause}. Leave it out.")
        levels = column_values(fitted, name, "values", values)
        means, keys = question.averages(question.counterfactuals(scale, levels))
    else:
        size, levels = comparisons.read_step(fitted, name, step)
        means, keys = question.averages(question.counterfactuals(scale, moved=name, moves=(None, Step(size))))
    pair_keys, figures = compare.figures(question, means, levels)
    table = _table_of_tests([pair_keys, *keys], figures)
    table.attrs["comparison"] = comparison
    return table


def slopes(question: Question, variable: object, average: bool, between: object, pairs: str) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    compare = comparisons.Comparison.of(fitted, "difference", pairs, question.kind)
    levels = None
    if between is not None:
        question, levels = _levels_between(question, question.variable(between, "between"))
    asked = question.counterfactuals(scale_of(fitted, question.kind), levels, moved=name)
    _require_effect(asked.scale, name, is_slope=True)
    _require_number(fitted, name, asked.labels)
    asked = replace(asked, moves=(Derivative(fitted, name, asked.labels, asked.has_lags),))
    if not checked_flag("average", average):
        return _slopes_by_row(question, asked, name, levels)
    means, keys = question.averages(asked)
    if levels is None:
        return _table_of_tests(keys, _tests(question, means))
    pair_keys, figures = compare.figures(question, means, levels)
    return _table_of_tests([pair_keys, *keys], figures)


def _tests(question: Question, means: Averages) -> Figures:
    estimates = Estimates.with_jacobian(question.fitted, means.values, means.jacobian)
    return question.band.tests(estimates, adjust=question.adjust)


def _require_effect(scale: Scale, name: str, is_slope: bool = False) -> None:
    """A Cox model's time and strata act through its baseline hazard, which is in no term and has no slope."""
    fitted = scale.fitted
    if not fitted.family.is_survival or name not in fitted.schema.columns_of(fitted.schema.response):
        return
    is_covariate = name in used_columns(fitted, fitted.terms, for_response=False) and not is_factor(fitted, name)
    if is_slope if scale.needs_response else not is_covariate:
        is_stratum = name in stratum_columns(fitted)
        cause = (
            "Each stratum has a baseline hazard of its own"
            if is_stratum
            else "The baseline hazard is estimated in steps"
        )
        other = f", or take {name!r} out of the response and make it a covariate" if is_stratum else ""
        raise GAMError(
            f"{cause}, so {name!r} has no slope and no hazard ratio. Compare survival probabilities by "
            f"contrasts({name!r}, values=...){other}."
        )


def _require_number(fitted: Fitted, name: str, labels: Sequence[str]) -> None:
    numeric = [label for label in labels if fitted.schema.variables[label].levels is None]
    columns = [*offset_columns(fitted), *(column for label in numeric for column in fitted.schema.columns_of(label))]
    if name not in columns or fitted.schema.kinds[name] not in ("number", "time"):
        raise GAMError(f"The model takes {name!r} as categories, so it has no slope. Use contrasts({name!r}).")


def _levels_between(question: Question, name: str) -> tuple[Question, pd.Series]:
    """The values between which slopes are compared are those in ``at``, or else a factor's levels."""
    if name not in question.at and not is_factor(question.fitted, name):
        raise GAMError(f"between names the number {name!r}, so at must give its values, as in at={{{name!r}: [0, 1]}}.")
    others = dict(question.at)
    levels = others.pop(name) if name in others else column_values(question.fitted, name, "at")
    return replace(question, at=others), levels


def _slopes_by_row(question: Question, asked: Counterfactuals, name: str, levels: pd.Series | None) -> pd.DataFrame:
    """On the data's index, which is repeated for each combination in ``at`` and each outcome."""
    if question.by or question.weights is not None or levels is not None or question.adjust:
        raise GAMError("by, weights, between and adjust are about averages. Leave them out, or use average=True.")
    fitted, population = question.fitted, question.population(asked, every_row=True)
    repeats, size = len(asked.grid) * len(asked.scale.names or [0]), population.frame.size
    runs = runs_of(size, max(_BLOCK_NUMBERS // (repeats * (len(fitted.coef) + asked.scale.n_further)), 16))
    parts = [_tests(question, asked.averages(population.take(run).row_by_row())) for run in runs]
    figures = {key: np.full((len(population.index), repeats), np.nan) for key in parts[0]}
    for key, values in figures.items():
        values[population.complete] = np.concatenate([part[key] for part in parts]).reshape(size, repeats)
    own = pd.DataFrame(index=range(len(population.index)))
    if name not in asked.grid:
        own[name] = pd.Series(population.column(name), np.flatnonzero(population.complete))
    keys = [own, *question.keys(asked.scale)]
    table = _table(keys, {key: values.ravel() for key, values in figures.items()})
    return table.set_axis(population.index.repeat(repeats) if repeats > 1 else population.index)


def _table_of_tests(keys: Sequence[pd.DataFrame], figures: Figures) -> pd.DataFrame:
    if fixed := np.count_nonzero(figures["se"] == 0):
        warn(
            f"p_value is NaN in {counted(fixed, 'row')}, where the model's form fixes the result and there is nothing "
            "to test. To estimate it, add a term through which it can vary, such as an interaction."
        )
    return _table(keys, figures)


def _table(keys: Sequence[pd.DataFrame], figures: Figures) -> pd.DataFrame:
    return combinations_of(keys, _RESERVED).assign(**figures)
