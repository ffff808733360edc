"""How well a fold's predictions meet the responses that it did not see."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.fitted import Fitted

_BLOCK_ROWS = 512


def fold_scores(fold: Fitted, response: Response, eta: Floats, is_binary: bool) -> dict[str, float]:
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
