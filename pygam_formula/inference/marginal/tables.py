"""The tables of marginal means, contrasts and slopes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_flag, is_number
from pygam_formula.arrays import Floats, runs_of
from pygam_formula.columns.times import read_time
from pygam_formula.errors import GAMError, counted, require_one_of, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.column_values import column_values, combinations_of, is_factor
from pygam_formula.inference.effects.grids import ESTIMATES
from pygam_formula.inference.marginal.averaging import Averages, Counterfactuals
from pygam_formula.inference.marginal.moves import Derivative, Step
from pygam_formula.inference.marginal.question import Question
from pygam_formula.inference.prediction.linear_predictor import Estimates
from pygam_formula.inference.prediction.new_data import offset_columns, stratum_columns, used_columns
from pygam_formula.inference.scales import Averaged, Exponential, Figures, Hazard, Scale, scale_of
from pygam_formula.memory import require_memory

_RESERVED = (*ESTIMATES, "p_value", "df")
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
    figures = question.band.table(Estimates.with_jacobian(question.fitted, means.values, means.jacobian), averaged)
    return _table(keys if levels is None else [levels.to_frame(), *keys], figures)


def contrasts(
    question: Question, variable: object, values: Any, step: Any, comparison: str, pairs: str
) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    compare = _Comparison.of(fitted, comparison, pairs, question.kind)
    scale = Hazard(fitted) if fitted.family.is_survival and comparison == "ratio" else scale_of(fitted, question.kind)
    _require_effect(scale, name)
    if values is not None or is_factor(fitted, name):
        if step is not None:
            cause = "values says what to compare already" if values is not None else f"{name!r} is a factor"
            raise GAMError(f"step compares a number x + step with x, but {cause}. Leave it out.")
        levels = column_values(fitted, name, "values", values)
        means, keys = question.averages(question.counterfactuals(scale, levels))
    else:
        size, levels = _read_step(fitted, name, step)
        means, keys = question.averages(question.counterfactuals(scale, moved=name, moves=(None, Step(size))))
    pair_keys, figures = compare.figures(question, means, levels)
    table = _table_of_tests([pair_keys, *keys], figures)
    table.attrs["comparison"] = comparison
    return table


def slopes(question: Question, variable: object, average: bool, between: object, pairs: str) -> pd.DataFrame:
    fitted, name = question.fitted, question.variable(variable)
    compare = _Comparison.of(fitted, "difference", pairs, question.kind)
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
    return question.band.table(estimates, is_tested=True, adjust=question.adjust)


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


@dataclass(frozen=True)
class _Comparison:
    """A ratio is a difference of logarithms, and an odds ratio one of logits. Limits and tests are formed there."""

    kind: str
    pairs: str

    @classmethod
    def of(cls, fitted: Fitted, kind: str, pairs: str, scale: str) -> _Comparison:
        require_one_of("comparison", kind, ("difference", "ratio", "odds_ratio"))
        require_one_of("pairs", pairs, ("reference", "all"))
        if kind != "difference" and scale == "link":
            raise GAMError(f'comparison="{kind}" is of means, not of linear predictors. Leave out type="link".')
        if kind == "odds_ratio" and not _predicts_probabilities(fitted):
            raise GAMError(
                f"An odds ratio is of probabilities, which this {fitted.family.name} model does not predict. "
                'Use comparison="ratio".'
            )
        if kind == "ratio" and fitted.schema.response_transform and not fitted.family.is_survival:
            warn(
                f"This is a ratio of means of {fitted.schema.response}, not of the response in its own units. "
                "Where the transformation is log, exponentiate the difference for a ratio of geometric means."
            )
        return cls(kind, pairs)

    def figures(self, question: Question, means: Averages, levels: pd.Series) -> tuple[pd.DataFrame, Figures]:
        """The pairs, and their figures. The first axis of the ``means`` is that of the ``levels``."""
        if (size := len(levels)) < 2:
            raise GAMError(f"A comparison needs two or more different values of {levels.name!r}, but there is one.")
        count = size - 1 if self.pairs == "reference" else size * (size - 1) // 2
        cure = "Choose fewer values, or compare each with a reference."
        require_memory("The comparisons' derivatives", count, means.jacobian[0].size, cure, copies=8)
        earlier, later = np.triu_indices(1 if self.pairs == "reference" else size, 1, size)
        values, jacobian = self._transformed(means)
        gaps = Estimates.with_jacobian(
            question.fitted, values[later] - values[earlier], jacobian[later] - jacobian[earlier]
        )
        scale = None if self.kind == "difference" else Exponential(question.fitted)
        figures = question.band.table(gaps, scale, is_tested=True, adjust=question.adjust)
        return pd.DataFrame({"level_1": levels.array[later], "level_2": levels.array[earlier]}), figures

    def _transformed(self, means: Averages) -> tuple[Floats, Floats]:
        if self.kind == "difference":
            return means.values, means.jacobian
        outside = (means.values <= 0) | ((means.values >= 1) & (self.kind == "odds_ratio"))
        if outside.any():
            allowed = "positive" if self.kind == "ratio" else "between 0 and 1"
            raise GAMError(
                f'comparison="{self.kind}" needs averages that are {allowed}, but one is '
                f'{means.values[outside][0]:.3g}. Use comparison="difference".'
            )
        if self.kind == "ratio":
            return np.log(means.values), means.jacobian / means.values[..., None]
        return special.logit(means.values), means.jacobian / (means.values * (1 - means.values))[..., None]


def _read_step(fitted: Fitted, name: str, step: object) -> tuple[float, pd.Series]:
    """The step, in days for a column of times; and names for the two values that it compares."""
    duration = read_time(step) if name in fitted.schema.clocks else None
    size = 1.0 if step is None else duration.days[0] if duration and duration.clock.kind == "duration" else step
    if not is_number(size) or size == 0:
        raise GAMError(f"step must be a finite number other than zero, in the units of {name!r}, not {step!r:.60}.")
    names = [name, f"{name} {'-' if size < 0 else '+'} {abs(float(size)):g}"]
    return float(size), pd.Series(pd.Categorical(names, names), name=name)


def _predicts_probabilities(fitted: Fitted) -> bool:
    """Any family that was fitted to shares, or to zeros and ones, predicts them."""
    if fitted.family.mean_range == (0, 1) and not fitted.family.is_survival:
        return True
    quantiles = fitted.covariate_summaries.get().quantiles.get(fitted.schema.response)
    is_share = quantiles is None or (quantiles[0] >= 0 and quantiles[-1] <= 1)
    return bool(fitted.family.has_numeric_mean and fitted.family.mean_names is None and is_share)
