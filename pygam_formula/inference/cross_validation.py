"""Cross-validation: the folds, the fit without each one's rows, and the scores of its predictions for them.

A fold is fitted to all the data, with its other rows left out as incomplete ones are. So lags, series and any argument
with a value for each row stay in step.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from pygam_formula.arguments import checked_count, generator
from pygam_formula.arrays import Bools, Floats, Ints, runs_of
from pygam_formula.columns.values import as_categories
from pygam_formula.errors import GAMError, counted, warn
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.families.response import Response
from pygam_formula.fitting.refitting import original_data, own_data, refit
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.prediction.linear_predictor import predictors
from pygam_formula.inference.prediction.new_data import fitted_data, random_factors
from pygam_formula.inference.row_values import row_groups
from pygam_formula.inference.scales import warn_if_out_of_range
from pygam_formula.progress import Progress

# The positions, among the rows of the fit, of those to train on and those to test on.
Fold: TypeAlias = tuple[Ints, Ints]
_BLOCK_ROWS = 512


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
        eta, known = _held_out_predictors(fitted, rows, fold, test)
        warn_if_out_of_range(fold, eta)
        unknown[test[~known]], held_out = True, response.take(test[known])
        sums[:, test[known]] += fold.family.fitted(held_out, eta, fold.theta)
        counts[test[known]] += 1
        used = held_out.used_rows
        found = _fold_scores(fold, held_out.take(used), eta[:, used], is_binary) if used.size else {}
        scores.append({"n": len(used), **found})
    if unknown.any():
        warn(
            f"The folds could not predict or score {counted(unknown.sum(), 'row')}, whose level of a fixed factor, or "
            'stratum, was not among the rows that they were fitted to. Merge rare levels, or make the factor bs="re".'
        )
    means = sums / counts if names else sums[0] / counts
    predictions = fitted_data(fitted, "cross_validate()").labelled(means, names and list(names), "fit")
    return CrossValidation(predictions, pd.DataFrame(scores).rename_axis("fold"))


def make_folds(rows: Observations, folds: Any, groups: Any, seed: Any) -> list[Fold]:
    codes, rng = None if groups is None else row_groups(rows, "groups", groups), generator(seed)
    if isinstance(folds, str) or not (hasattr(folds, "split") or hasattr(folds, "__iter__")):
        return _random_folds(checked_count("folds", folds, 2), rows.frame.size, codes, rng)
    if hasattr(folds, "split"):
        pairs = folds.split(rows.raw, rows.response.y, codes)
    elif codes is None:
        pairs = folds
    else:
        raise GAMError("folds already says which rows go together. Leave out groups, or give a number of folds.")
    try:
        listed = list(pairs)
    except ValueError as error:
        raise GAMError(f"The splitter in folds could not split the rows: {error}") from error
    if not listed:
        raise GAMError("folds gives no fold. If it is an iterator, it may have been used up.")
    return [_checked(pair, rows.frame.size) for pair in listed]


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


def _fold_scores(fold: Fitted, response: Response, eta: Floats, is_binary: bool) -> dict[str, float]:
    """``response`` and ``eta`` are of the test rows of positive weight. Means over them are weighted."""
    family, weights = fold.family, response.weights
    if family.is_survival:
        return _survival_scores(response, eta[0])
    deviance = float(family.deviance(response, eta, fold.theta).sum())
    scores = {"deviance": deviance, "mean_deviance": deviance / weights.sum()}
    log_likelihood = family.log_likelihood(response, eta, fold.theta, fold.scale)
    if not np.isnan(log_likelihood).all():
        scores["log_loss"] = -float(log_likelihood.mean())
    if family.has_classes:
        return scores | _class_scores(family.mean(eta, fold.theta), response.y - family.first_code, weights)
    errors = family.residuals("response", response, eta, fold.theta, fold.scale)
    errors = errors.reshape(len(weights), -1)
    mean_square = float(np.average(np.square(errors).mean(axis=1), weights=weights))
    if family.fits_quantile:
        pinball = errors[:, 0] * (cast(ExtendedLogF, family).quantile - (errors[:, 0] < 0))
        below = float(np.average(errors[:, 0] < 0, weights=weights))
        # Each fold's deviance is in units of its own σ, so it compares no two models.
        return {"pinball": float(np.average(pinball, weights=weights)), "below": below}
    if is_binary:
        return scores | {"brier": mean_square, "auc": _area_under_roc(response.y - errors[:, 0], response.y, weights)}
    return scores | {"rmse": mean_square**0.5, "mae": float(np.average(np.abs(errors).mean(axis=1), weights=weights))}


def _class_scores(chances: Floats, codes: Floats, weights: Floats) -> dict[str, float]:
    indicators = np.arange(len(chances))[:, None] == codes
    brier, hits = np.square(chances - indicators).sum(axis=0), chances.argmax(axis=0) == codes
    return {"brier": float(np.average(brier, weights=weights)), "accuracy": float(np.average(hits, weights=weights))}


def _area_under_roc(chances: Floats, y: Floats, weights: Floats) -> float:
    """The probability that a success has the higher prediction of it and a failure. Ties count half."""
    ranks = np.unique(chances.round(12), return_inverse=True)[1]
    successes, failures = np.bincount(ranks, weights * y), np.bincount(ranks, weights * (1 - y))
    return float(successes @ (np.cumsum(failures) - failures / 2) / (successes.sum() * failures.sum()))


def _survival_scores(response: Response, eta: Floats) -> dict[str, float]:
    """Minus twice the partial log-likelihood of the test rows among themselves, and Harrell's concordance."""
    lifetimes, totals = as_lifetimes(response), np.zeros(3)
    for members in pd.Series(eta).groupby(lifetimes.strata).indices.values():
        order = members[np.lexsort((lifetimes.events[members], -lifetimes.y[members]))]
        totals += _of_stratum(-lifetimes.y[order], lifetimes.events[order], eta[order])
    deviance, concordant, comparable = totals
    return {"deviance": deviance, "mean_deviance": deviance / len(eta), "concordance": concordant / comparable}


def _of_stratum(keys: Floats, events: Floats, eta: Floats) -> tuple[float, float, float]:
    """The rows come with the latest time first, and within a time with the censored ones first."""
    log_risk = np.logaddexp.accumulate(eta)[np.searchsorted(keys, keys, side="right") - 1]
    # An event is compared with the rows that come before the first event of its own time: those known to outlive it.
    deaths = np.flatnonzero(events)
    outlived_by = deaths[np.searchsorted(keys[deaths], keys[deaths])]
    concordant = 0.0
    for run in runs_of(len(deaths), _BLOCK_ROWS):
        own, ends = eta[deaths[run]], outlived_by[run]
        common, rest = np.sort(eta[: ends[0]]), np.arange(ends[0], ends[-1])
        concordant += sum(np.searchsorted(common, own, side).sum() for side in ("left", "right")) / 2
        concordant += np.sum((np.sign(own[:, None] - eta[rest]) + 1) * (rest < ends[:, None])) / 2
    return -2 * float(events @ (eta - log_risk)), concordant, float(outlived_by.sum())
