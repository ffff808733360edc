"""Fitting without a fold's rows, and predicting them.

A fold is fitted to all the data, with its other rows left out as incomplete ones are. So lags, series and any argument
with a value for each row stay in step.
"""

from __future__ import annotations

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.columns.values import as_categories
from pygam_formula.fitting.refitting import original_data, own_data, refit
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import predictors
from pygam_formula.inference.prediction.new_data import random_factors
from pygam_formula.progress import Progress


def trained_on(fitted: Fitted, train: Ints) -> Fitted:
    """The model of some of its complete rows. It keeps all the response's classes, whether or not these have them."""
    complete = original_data(fitted).complete
    subset = np.zeros_like(complete)
    subset[np.flatnonzero(complete)[train]] = True
    return refit(
        fitted,
        Progress(False),
        None,
        None,
        subset,
        **({} if fitted.family.fits_quantile else {"family": fitted.family}),
    )


def held_out_predictors(fitted: Fitted, rows: Observations, fold: Fitted, test: Ints) -> tuple[Floats, Bools]:
    """The linear predictors of the test rows; and which of them have only fixed levels that the fold has seen."""
    labels = dict.fromkeys(label for term in fold.terms for label in term.variables)
    positions, known = np.flatnonzero(original_data(fitted).complete)[test], np.ones(len(test), dtype=bool)
    evaluated = fold.schema.evaluate(own_data(fitted), labels, fitted.context).values
    values = {label: value[positions] for label, value in evaluated.items()}
    for label in labels:
        if (levels := fold.schema.variables[label].levels) is not None:
            values[label] = factor = as_categories(values[label]).recoded(levels)
            known &= (factor.codes >= 0) | (label in random_factors(fold.terms))
    if baseline := fold.family.baseline:
        known &= baseline.covers(rows.response.take(test))
    frame = fold.schema.frame({label: value[known] for label, value in values.items()}, int(known.sum()))
    eta = predictors(fold, fold.terms, frame)
    return eta if rows.offset is None else eta + rows.offset[:, test[known]], known
