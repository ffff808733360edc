"""The tables of marginal means, contrasts and slopes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_flag, is_number
from pygam_formula.arrays import Bools, Floats, runs_of
from pygam_formula.columns.times import read_time
from pygam_formula.columns.values import level_name
from pygam_formula.errors import GAMError, counted, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import column_values, combinations_of, has_levels, is_factor
from pygam_formula.inference.effects.grids import ESTIMATES
from pygam_formula.inference.marginal.averaging import Averages, Counterfactuals
from pygam_formula.inference.marginal.comparisons import Contrasts, check_comparison, check_pairs, on_additive_scale
from pygam_formula.inference.marginal.moves import Derivative, Step
from pygam_formula.inference.marginal.question import Question
from pygam_formula.inference.marginal.separation import Separation
from pygam_formula.inference.prediction.linear_predictor import Estimates
from pygam_formula.inference.prediction.new_data import offset_columns, stratum_columns, used_columns
from pygam_formula.inference.scales import (
    Averaged,
    BackTransformed,
    Exponential,
    Figures,
    Hazard,
    Mean,
    Scale,
    scale_of,
)

_RESERVED = (*ESTIMATES, "p_value", "df")
_BLOCK_NUMBERS = 2**21
_NAMED_ROWS = 3


def marginal_means(question: Question, variable: object, values: Any) -> pd.DataFrame:
    if variable is None and values is not None:
        raise GAMError("values needs a variable to belong to. Name its column first.")
    fitted, levels, scale = question.fitted, None, _averaged_scale(question)
    if variable is not None:
        name = question.variable(variable)
        _require_effect(scale, name)
        if name in question.by:
            raise GAMError(f"by must not name {name!r}, the variable itself. For its observed groups, give by alone.")
        is_given = values is not None or has_levels(fitted, name)
        levels = column_values(fitted, name, "values", values) if is_given else question.quartiles(name)
    means, keys, sizes = question.averages(asked := question.counterfactuals(scale, levels))
    averaged = Averaged(fitted, scale, means.extent.reshape(2, scale.n_predictors, -1))
    reported = BackTransformed(fitted, averaged) if _is_undone_last(question) else averaged
    results = _Results.of(Separation.of(fitted), means, question.kind)
    figures, factors = results.figures(question, reported, False), np.broadcast_to(sizes, means.values.shape).ravel()
    if asked.integrated and reported is averaged:
        asked.integrated.warn_if_biased(means.jacobian, figures["se"])
    figures |= {name: figures[name] * factors for name in ESTIMATES}
    return _table(keys if levels is None else [levels.to_frame(), *keys], figures, results.is_separated)


def contrasts(
    question: Question, variable: object, values: Any, step: Any, comparison: str, pairs: Any, between: object
) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    check_comparison(fitted, comparison, question.kind, question.total, question.back_transform)
    check_pairs(pairs)
    scale = Hazard(fitted) if fitted.family.is_survival and comparison == "ratio" else _averaged_scale(question)
    _require_effect(scale, name)
    levels, moves = _compared_values(fitted, name, values, step)
    wanted, others = Contrasts.of(levels, pairs), None
    if between is not None:
        if (other := question.variable(between, "between")) == name:
            raise GAMError(f"between must name a column other than {name!r}, the variable itself.")
        question, others = _levels_between(question, other)
        wanted = wanted.crossed(Contrasts.of(others, "reference" if isinstance(pairs, Mapping) else pairs, other))
    if fitted.family.is_survival and not scale.needs_response and not wanted.are_balanced.all():
        raise GAMError("A Cox model knows only ratios of hazards, so the weights in pairs must sum to zero.")
    set_too = question if others is None else replace(question, at={str(others.name): others, **question.at})
    means, keys, sizes = set_too.averages(set_too.counterfactuals(scale, None if moves else levels, **moves))
    if others is not None:
        keys = [keys[0], *question.keys(scale)]
    outcomes = _outcomes(question, means, sizes, 1 if others is None else len(others))
    table = _compared(question, *outcomes, wanted, keys, comparison)
    table.attrs["comparison"] = comparison
    return table


def slopes(question: Question, variable: object, average: bool, between: object, pairs: Any) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    check_pairs(pairs)
    levels = None
    if between is not None:
        question, levels = _levels_between(question, question.variable(between, "between"))
    asked = question.counterfactuals(scale_of(fitted, question.kind, question.back_transform), levels, moved=name)
    _require_effect(asked.scale, name, is_slope=True)
    _require_number(fitted, name, asked.labels)
    asked = replace(asked, moves=(Derivative(fitted, name, asked.labels, asked.has_lags),))
    if not checked_flag("average", average):
        return _slopes_by_row(question, asked, name, levels)
    means, keys, _ = question.averages(asked)
    if levels is not None:
        return _compared(question, means.values, means.jacobian, Contrasts.of(levels, pairs), keys)
    return _table_of_tests(question, keys, _Results.of(Separation.of(fitted), means, question.kind))


@dataclass(frozen=True, eq=False)
class _Results:
    """A table's values with their derivatives, and which of them rest on separated rows."""

    values: Floats
    jacobian: Floats
    is_separated: Bools

    @classmethod
    def of(cls, separation: Separation, means: Averages, kind: str) -> _Results:
        is_separated = separation.affects(means.values, means.jacobian) | separation.vanished(means.jacobian, kind)
        return cls(means.values, means.jacobian, is_separated)

    def figures(self, question: Question, scale: Scale | None = None, is_tested: bool = True) -> Figures:
        """A mean on the edge is still the best estimate. Its link, or a ratio, is wherever the fit happened to stop."""
        jacobian = (
            np.where(self.is_separated[..., None], 0, self.jacobian) if self.is_separated.any() else self.jacobian
        )
        estimates = Estimates.with_jacobian(question.fitted, self.values, jacobian)
        figures = question.band.table(estimates, scale, is_tested=is_tested, adjust=question.adjust)
        kept = [] if question.kind == "link" or isinstance(scale, Exponential) else ["fit"]
        is_lost = self.is_separated.ravel()
        return {name: each if name in kept else np.where(is_lost, np.nan, each) for name, each in figures.items()}


def _is_undone_last(question: Question) -> bool:
    """An average of logarithms gives a geometric mean. A total, in contrast, must be of rows in their own units."""
    return question.back_transform and not question.total


def _averaged_scale(question: Question) -> Scale:
    return scale_of(question.fitted, question.kind, question.back_transform and not _is_undone_last(question))


def _compared_values(fitted: Fitted, name: str, values: Any, step: Any) -> tuple[pd.Series, dict[str, Any]]:
    """With the moves that lead to them, if they differ from row to row."""
    if step is None and (values is not None or has_levels(fitted, name)):
        return column_values(fitted, name, "values", values), {}
    if values is not None or is_factor(fitted, name):
        cause = "values says what to compare already" if values is not None else f"{name!r} is a factor"
        raise GAMError(f"step compares a number x + step with x, but {cause}. Leave it out.")
    size, levels = _read_step(fitted, name, step)
    return levels, {"moved": name, "moves": (None, Step(size))}


def _outcomes(question: Question, means: Averages, sizes: Floats, n_between: int) -> tuple[Floats, Floats]:
    """What is compared, with its derivatives. The values of ``between`` move from the axis of ``at`` to the first."""
    values: Floats = means.values * sizes
    stretch = sizes
    if _is_undone_last(question):
        undo = BackTransformed(question.fitted, Mean(question.fitted))
        values, stretch = undo.in_units(values.T).T, undo.stretch(values.T).T

    def regrouped(array: Floats) -> Floats:
        return np.stack(np.split(array, n_between, axis=2), axis=1).reshape(
            len(array) * n_between, array.shape[1], -1, *array.shape[3:]
        )

    return regrouped(values), regrouped(means.jacobian * stretch[..., None])


def _compared(
    question: Question,
    values: Floats,
    jacobian: Floats,
    wanted: Contrasts,
    keys: Sequence[pd.DataFrame],
    comparison: str = "difference",
) -> pd.DataFrame:
    """What has run off may cancel from a ratio or on the link scale. In a difference of means it is only hidden."""
    fitted, separation = question.fitted, Separation.of(question.fitted)
    has_vanished = separation.vanished(jacobian, question.kind)
    on_edge = separation.affects(values, jacobian) | has_vanished
    errors = _parameter_errors(question, jacobian.shape[-1])
    sums, gradients = wanted.applied(*on_additive_scale(comparison, values, jacobian, on_edge), errors)
    is_hidden = comparison == "difference" and question.kind == "response"
    is_separated = wanted.include(on_edge if is_hidden else has_vanished) | separation.affects(sums, gradients)
    results = _Results(sums, gradients, is_separated)
    scale = None if comparison == "difference" else Exponential(fitted)
    return _table_of_tests(question, [wanted.keys, *keys], results, scale)


def _parameter_errors(question: Question, count: int) -> Floats:
    """An aliased coefficient has no variance, but it is free: what depends on it must not pass for a fixed result."""
    errors, fit = np.sqrt(question.band.covariance.diagonal()), question.fitted.penalised_fit
    if fit is not None and fit.null_space is not None:
        errors = errors + np.abs(fit.null_space).max(axis=1)
    return np.append(errors, np.ones(count - len(errors)))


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
    """The values that ``between`` compares are those in ``at``, or else its levels."""
    if name not in question.at and not has_levels(question.fitted, name):
        raise GAMError(f"between names the number {name!r}, so at must give its values, as in at={{{name!r}: [0, 1]}}.")
    others = dict(question.at)
    levels = others.pop(name) if name in others else column_values(question.fitted, name, "at")
    return replace(question, at=others), levels


def _slopes_by_row(question: Question, asked: Counterfactuals, name: str, levels: pd.Series | None) -> pd.DataFrame:
    """On the data's index, which is repeated for each combination in ``at`` and each outcome."""
    if question.by or question.weights is not None or levels is not None or question.adjust or question.grid:
        raise GAMError("by, weights, between, over and adjust are about averages. Leave them out, or use average=True.")
    fitted, population = question.fitted, question.population(asked, every_row=True)
    repeats, size = len(asked.grid) * len(asked.scale.names or [0]), population.frame.size
    runs = runs_of(size, max(_BLOCK_NUMBERS // (repeats * (len(fitted.coef) + asked.scale.n_further)), 16))
    separation, parts = Separation.of(fitted), []
    for run in runs:
        own_slopes = asked.averages(population.take(run).row_by_row())
        results = _Results.of(separation, own_slopes, question.kind)
        parts.append(results.figures(question) | {"is_separated": results.is_separated.ravel().astype(float)})
    figures = {key: np.full((len(population.index), repeats), np.nan) for key in parts[0]}
    for key, values in figures.items():
        values[population.complete] = np.concatenate([part[key] for part in parts]).reshape(size, repeats)
    own = pd.DataFrame(index=range(len(population.index)))
    if name not in asked.grid:
        own[name] = pd.Series(population.column(name), np.flatnonzero(population.complete))
    keys = [own, *question.keys(asked.scale)]
    is_separated = figures.pop("is_separated") == 1
    table = _table(keys, {key: values.ravel() for key, values in figures.items()}, is_separated)
    return table.set_axis(population.index.repeat(repeats) if repeats > 1 else population.index)


def _table_of_tests(
    question: Question, keys: Sequence[pd.DataFrame], results: _Results, scale: Scale | None = None
) -> pd.DataFrame:
    figures = results.figures(question, scale)
    if fixed := np.count_nonzero(figures["se"] == 0):
        warn(
            f"p_value is NaN in {counted(fixed, 'row')}, where the model's form fixes the result and there is nothing "
            "to test. To estimate it, add a term through which it can vary, such as an interaction."
        )
    return _table(keys, figures, results.is_separated)


def _table(keys: Sequence[pd.DataFrame], figures: Figures, is_separated: Bools) -> pd.DataFrame:
    table = combinations_of(keys, _RESERVED)
    if len(rows := np.flatnonzero(is_separated)):
        names = [
            ", ".join(f"{key} = {level_name(x.iloc[row])}" for key, x in table.items()) for row in rows[:_NAMED_ROWS]
        ]
        which = f" ({'; '.join(names)}{'; …' * (len(rows) > _NAMED_ROWS)})" if table.size else ""
        warn(
            f"The error and limits are NaN in {counted(len(rows), 'row')}{which}. The result rests on a mean at the "
            "edge of its range, as where every count is 0, and the fit cannot tell how near the edge the truth is. "
            "Merge that level with another, or make its factor a random effect."
        )
    return table.assign(**figures)


def _read_step(fitted: Fitted, name: str, step: object) -> tuple[float, pd.Series]:
    """The step, in days for a column of times; and names for the two values that it compares."""
    duration = read_time(step) if name in fitted.schema.clocks else None
    size = 1.0 if step is None else duration.days[0] if duration and duration.clock.kind == "duration" else step
    if not is_number(size) or size == 0:
        raise GAMError(f"step must be a finite number other than zero, in the units of {name!r}, not {step!r:.60}.")
    names = [name, f"{name} {'-' if size < 0 else '+'} {abs(float(size)):g}"]
    return float(size), pd.Series(pd.Categorical(names, names), name=name)
