"""Cross-validation: the folds, the fit without each one's rows, and the scores of its predictions for them.

A fold is fitted to all the data, with its other rows left out as incomplete ones are. So lags, series and any argument
with a value for each row stay in step.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count, checked_positive, generator, is_whole
from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.columns.values import as_categories
from pygam_formula.errors import DataError, GAMError, counted, warn
from pygam_formula.fitting.refitting import original_data, own_data, refit
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import predictors
from pygam_formula.inference.prediction.new_data import fitted_data, random_factors
from pygam_formula.inference.row_values import row_coordinates, row_groups
from pygam_formula.inference.scales import warn_if_out_of_range
from pygam_formula.inference.scores import has_binary_scores, row_scores, summarised
from pygam_formula.progress import Progress

# The positions, among the rows of the fit, of those to train on and those to test on.
Fold: TypeAlias = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """How well a model predicts rows that it was not fitted to.

    Attributes:
        predictions: What ``predict`` gives for each row when it is held out, in the shape of ``fitted``. It is NaN for
            a row that no fold could predict, and the mean for one that several did.
        scores: A row for each fold, with ``n``, its number of rows, and the scores that suit the family.
        overall: Those scores for all the held-out rows together. The mean of ``scores`` would give a small fold as
            much weight as a large one.
    """

    predictions: pd.Series | pd.DataFrame
    scores: pd.DataFrame
    overall: pd.Series

    def __repr__(self) -> str:
        figures = pd.DataFrame({"overall": self.overall, "lowest fold": self.scores.min()})
        figures["highest fold"] = self.scores.max()
        title = f"Cross-validation: {counted(len(self.scores), 'fold')}, {counted(self.scores['n'].sum(), 'row')}"
        return f"{title} held out\n{figures.drop(index='n').to_string(float_format='{:.4g}'.format)}"


def cross_validate(fitted: Fitted, rows: Observations, folds: Sequence[Fold], progress: Progress) -> CrossValidation:
    response, names = rows.response, fitted.family.mean_names
    sums, counts = np.zeros((len(names or [None]), len(response.y))), np.zeros(len(response.y))
    is_binary, tables, unknown = has_binary_scores(fitted, response), {}, np.zeros(len(response.y), dtype=bool)
    progress.stage("Cross-validating")
    for number, (train, test) in enumerate(progress.track(folds, len(folds))):
        try:
            fold = trained_on(fitted, train)
        except GAMError as error:
            raise type(error)(f"Without the rows of fold {number}, the model cannot be fitted. {error}") from error
        eta, known = _held_out_predictors(fitted, rows, fold, test)
        warn_if_out_of_range(fold, eta)
        unknown[test[~known]], held_out = True, response.take(test[known])
        sums[:, test[known]] += fold.family.fitted(held_out, eta, fold.theta)
        counts[test[known]] += 1
        if len(used := held_out.used_rows):
            tables[number] = row_scores(fold, held_out.take(used), eta[:, used], is_binary)
    if unknown.any():
        warn(
            f"The folds could not predict or score {counted(unknown.sum(), 'row')}, whose level of a fixed factor, or "
            'stratum, was not among the rows that they were fitted to. Merge rare levels, or make the factor bs="re".'
        )
    means = sums / counts if names else sums[0] / counts
    predictions = fitted_data(fitted, "cross_validate()").labelled(means, names and list(names), "fit")
    scores = pd.DataFrame([summarised(tables[each]) if each in tables else {"n": 0} for each in range(len(folds))])
    overall = pd.Series(summarised(pd.concat(tables)) if tables else {"n": 0}, dtype=float, name="score")
    return CrossValidation(predictions, scores.rename_axis("fold"), overall)


def make_folds(rows: Observations, folds: Any, groups: Any, blocks: Any, seed: Any) -> list[Fold]:
    if blocks is not None:
        if groups is not None:
            raise GAMError("groups and blocks both say which rows are held out together. Give only one of them.")
        groups = _cells(rows, blocks, folds)
    codes, rng = None if groups is None else row_groups(rows, "groups", groups), generator(seed)
    if isinstance(folds, str) or not (hasattr(folds, "split") or hasattr(folds, "__iter__")):
        return _random_folds(checked_count("folds", folds, 2), rows.frame.size, codes, rng)
    if hasattr(folds, "split"):
        pairs = folds.split(rows.raw, rows.response.y, codes)
    elif codes is None:
        pairs = folds
    else:
        raise GAMError(
            "folds already says which rows go together. Leave out groups or blocks, or give a number of folds."
        )
    try:
        listed = list(pairs)
    except ValueError as error:
        raise GAMError(f"The splitter in folds could not split the rows: {error}") from error
    if not listed:
        raise GAMError("folds gives no fold. If it is an iterator, it may have been used up.")
    return [_checked(pair, rows.frame.size) for pair in listed]


def _cells(rows: Observations, blocks: Any, folds: Any) -> Ints:
    """Each row's cell, of a grid whose lines lie at the multiples of each column's width."""
    if not (isinstance(blocks, Mapping) and blocks and all(isinstance(name, str) for name in blocks)):
        raise GAMError(
            f'blocks must give the cells\' width by column, as {{"lon": 2, "lat": 2}} does, not {blocks!r:.60}.'
        )
    steps = [
        row_coordinates(rows, "blocks", name) / checked_positive(f"The width of blocks along {name!r}", width)
        for name, width in blocks.items()
    ]
    corners = np.floor(np.round(np.transpose(steps), 9))  # so that 0.3 is three widths of 0.1
    if missing := int(np.isnan(corners[rows.response.used_rows]).any(axis=1).sum()):
        raise DataError(
            f"A column of blocks is missing in {counted(missing, 'row')} of the fit. Give every row a place."
        )
    cells, codes = np.unique(np.nan_to_num(corners), axis=0, return_inverse=True)
    if is_whole(folds) and len(cells) < folds:
        raise GAMError(
            f"The rows lie in {counted(len(cells), 'cell')}, too few for {folds} folds. The numbers of blocks are the "
            "cells' widths, in the columns' own units: give smaller ones, or fewer folds."
        )
    return codes.ravel()


def _random_folds(count: int, size: int, codes: Ints | None, rng: np.random.Generator) -> list[Fold]:
    """Groups are dealt out in random order, but the largest first, which keeps the folds alike in size."""
    units = np.arange(size) if codes is None else np.unique(codes, return_inverse=True)[1]
    sizes = np.bincount(units)
    if len(sizes) < count:
        there = counted(len(sizes), "row" if codes is None else "group")
        raise GAMError(f"folds is {count}, which is more than the {there} that there are to hold out. Use fewer.")
    shuffled, fold_of = rng.permutation(len(sizes)), np.empty(len(sizes), dtype=np.intp)
    turns = np.arange(len(sizes)) % (2 * count)
    fold_of[shuffled[np.argsort(-sizes[shuffled], kind="stable")]] = np.minimum(turns, 2 * count - 1 - turns)
    return [(np.flatnonzero(fold_of[units] != fold), np.flatnonzero(fold_of[units] == fold)) for fold in range(count)]


def _checked(pair: Any, size: int) -> Fold:
    try:
        train, test = (np.unique(np.arange(size)[np.asarray(each)]) for each in pair)
    except (TypeError, ValueError, IndexError):
        raise GAMError(
            "folds must be a number, a scikit-learn splitter, or pairs (train, test) of positions among the "
            f"{counted(size, 'complete row')} of the fit. To hold out groups of your own, give them as groups."
        ) from None
    if not (len(train) and len(test)) or np.intersect1d(train, test, assume_unique=True).size:
        raise GAMError("Each fold needs rows to train on and others to test on, with none in both.")
    return train, test


def trained_on(fitted: Fitted, train: Ints) -> Fitted:
    """The model of some of its complete rows. It keeps all the response's classes, whether or not these have them."""
    complete = original_data(fitted).complete
    subset = np.zeros_like(complete)
    subset[np.flatnonzero(complete)[train]] = True
    kept = {} if fitted.family.fits_quantile else {"family": fitted.family}
    return refit(fitted, Progress(False), None, None, subset, **kept)


def _held_out_predictors(fitted: Fitted, rows: Observations, fold: Fitted, test: Ints) -> tuple[Floats, Bools]:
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
