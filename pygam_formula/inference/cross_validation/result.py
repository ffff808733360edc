"""The run over the folds, and what it returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygam_formula.errors import GAMError, counted, warn
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.cross_validation.folds import Fold
from pygam_formula.inference.cross_validation.held_out import held_out_predictors, trained_on
from pygam_formula.inference.cross_validation.scores import fold_scores
from pygam_formula.inference.prediction.new_data import fitted_data
from pygam_formula.inference.scales import warn_if_out_of_range
from pygam_formula.progress import Progress


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """How well a model predicts rows that it was not fitted to.

    Attributes:
        predictions: What ``predict`` gives for each row when it is held out, in the shape of ``fitted``. It is NaN for
            a row that no fold could predict, and the mean for one that several did.
        scores: A row for each fold, with ``n``, its number of rows, and the scores that suit the family.
    """

    predictions: pd.Series | pd.DataFrame
    scores: pd.DataFrame

    def __repr__(self) -> str:
        figures = self.scores.agg(["mean", "sem"]).set_axis(["mean", "std. error"]).T.drop(index="n")
        title = f"Cross-validation: {counted(len(self.scores), 'fold')}, {counted(self.scores['n'].sum(), 'row')}"
        return f"{title} held out\n{figures.to_string(float_format='{:.4g}'.format)}"


def cross_validate(fitted: Fitted, rows: Observations, folds: Sequence[Fold], progress: Progress) -> CrossValidation:
    response, names = rows.response, fitted.family.mean_names
    sums, counts = np.zeros((len(names or [None]), len(response.y))), np.zeros(len(response.y))
    is_binary = fitted.family.mean_range == (0, 1) and response.is_binary
    scores, unknown = [], np.zeros(len(response.y), dtype=bool)
    progress.stage("Cross-validating")
    for number, (train, test) in enumerate(progress.track(folds, len(folds))):
        try:
            fold = trained_on(fitted, train)
        except GAMError as error:
            raise type(error)(f"Without the rows of fold {number}, the model cannot be fitted. {error}") from error
        eta, known = held_out_predictors(fitted, rows, fold, test)
        warn_if_out_of_range(fold, eta)
        unknown[test[~known]], held_out = True, response.take(test[known])
        sums[:, test[known]] += fold.family.fitted(held_out, eta, fold.theta)
        counts[test[known]] += 1
        used = held_out.used_rows
        found = fold_scores(fold, held_out.take(used), eta[:, used], is_binary) if used.size else {}
        scores.append({"n": len(used), **found})
    if unknown.any():
        warn(
            f"The folds could not predict or score {counted(unknown.sum(), 'row')}, whose level of a fixed factor, or "
            'stratum, was not among the rows that they were fitted to. Merge rare levels, or make the factor bs="re".'
        )
    means = sums / counts if names else sums[0] / counts
    predictions = fitted_data(fitted, "cross_validate()").labelled(means, names and list(names), "fit")
    return CrossValidation(predictions, pd.DataFrame(scores).rename_axis("fold"))
