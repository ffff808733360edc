"""Fitting without a fold's rows, and predicting them.

A fold is fitted to all the data, with the weights of its other rows missing. So lags, series and any argument with a
value for each row stay in step, and the estimator drops those rows as it would any incomplete ones.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.formula.functions import CONSTANTS
from pygam_formula.formula.functions.lags import has_lags
from pygam_formula.formula.parser import parse_expression, parse_formula
from pygam_formula.formula.syntax import names_in, quote_name
from pygam_formula.formula.values import as_categories
from pygam_formula.inference.prediction.linear_predictor import predictors
from pygam_formula.inference.prediction.new_data import offset_argument, random_factors

_IN_FOLD = "in_fold__"


@dataclass(frozen=True, eq=False)
class Refitter:
    """``refit`` takes data and keyword arguments, and repeats the call that made ``fitted``."""

    fitted: Fitted
    rows: Observations
    refit: Callable[..., Fitted]

    def trained_on(self, train: Ints) -> Fitted:
        fitted, schema, data = self.fitted, self.fitted.schema, self._table()
        in_fold = np.full(self.rows.frame.size, np.nan)
        in_fold[train] = 1
        weights: Any = self._on_data(in_fold * self.rows.response.prior_weights)
        if schema.weights:  # Named columns stay named, as a dot in the formula leaves those out.
            data.add(_IN_FOLD, self._on_data(in_fold))
            weights = f"({quote_name(schema.weights) if schema.weights in data.names else schema.weights}) * {_IN_FOLD}"
        argument = offset_argument(fitted, self.rows)
        offset = schema.offset or (None if argument is None else self._on_data(argument))
        control = replace(fitted.penalised.settings.control, warm_start=self._log_sp)
        return self.refit(data, weights=weights, offset=offset, context=fitted.context, control=control)

    def predictors(self, fold: Fitted, test: Ints) -> tuple[Floats, Bools]:
        """The linear predictors of the test rows; and which of them have only fixed levels that the fold has seen."""
        labels = dict.fromkeys(label for term in fold.terms for label in term.variables)
        positions, known = np.flatnonzero(self._complete)[test], np.ones(len(test), dtype=bool)
        evaluated = fold.schema.evaluate(self._table(), labels, fold.context).values
        values = {label: value[positions] for label, value in evaluated.items()}
        for label in labels:
            if (levels := fold.schema.variables[label].levels) is not None:
                values[label] = factor = as_categories(values[label]).recoded(levels)
                known &= (factor.codes >= 0) | (label in random_factors(fold.terms))
        if baseline := fold.family.baseline:
            known &= baseline.covers(self.rows.response.take(test))
        frame = fold.schema.frame({label: value[known] for label, value in values.items()}, int(known.sum()))
        eta = predictors(fold, fold.terms, frame)[0]
        return eta if self.rows.offset is None else eta + self.rows.offset[:, test[known]], known

    def _table(self) -> Table:
        """The user's frame, or else the columns that the model kept."""
        if self.rows.original:
            return self.rows.original.table()
        schema = self.fitted.schema
        if any(has_lags(parse_expression(x.expression)) for x in schema.variables.values()):
            raise GAMError("A saved or pickled model lacks the data behind its lags. Fit it again first.")
        table = read_table(self.rows.raw)
        named = {
            name for text in self.fitted.formula for side in parse_formula(text) if side for name in names_in(side)
        }
        # Columns that the formula takes away from a dot, as in y ~ . - id, were not kept.
        for name in named - {".", *table.names, *self.fitted.context, *CONSTANTS} if "." in named else ():
            table.add(name, 0.0)
        return table

    @property
    def _complete(self) -> Bools:
        """Which rows of that table are those of the fit."""
        return self.rows.original.complete if self.rows.original else np.ones(self.rows.frame.size, dtype=bool)

    def _on_data(self, values: Floats) -> Floats:
        on_data = np.full(len(self._complete), np.nan)
        on_data[self._complete] = values
        return on_data

    @cached_property
    def _log_sp(self) -> tuple[float, ...]:
        penalised = self.fitted.penalised
        positions, first = np.unique(penalised.sp_position, return_index=True)
        return tuple(np.log(penalised.sp[first[positions >= 0]]).tolist())
