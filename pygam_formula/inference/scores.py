"""How well a fit predicts rows that it never saw: the scores that suit its family, and the calibration slope."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.errors import DataError
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.families.extended.log_f import ExtendedLogF
from pygam_formula.families.links import quietly
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.linear_predictor import predictors
from pygam_formula.inference.prediction.new_data import read_observed
from pygam_formula.inference.scales import warn_if_out_of_range

_BLOCK_ROWS = 512
_WEIGHTED_MEANS = ("pinball", "below", "brier", "accuracy", "rmse", "mae")


def evaluate(fitted: Fitted, data: Any, weights: Any, offset: Any) -> pd.Series:
    rows, response = read_observed(fitted, data, weights, offset)
    if not len(used := response.used_rows):
        raise DataError("No row of these data is complete and has a positive weight, so there is nothing to score.")
    rows, response = rows.take(used), response.take(used)
    own = predictors(fitted, fitted.terms, rows.frame)
    eta = own if rows.offset is None else own + rows.offset
    warn_if_out_of_range(fitted, eta)
    is_binary = has_binary_scores(fitted, response, *([fitted.observations.response] if fitted.observations else []))
    scores = summarised(row_scores(fitted, response, eta, is_binary))
    return pd.Series(scores | {"calibration_slope": _calibration_slope(fitted, response, eta, own)}, name="score")


def has_binary_scores(fitted: Fitted, *responses: Response) -> bool:
    return fitted.family.mean_range == (0, 1) and all(each.is_binary for each in responses)


def row_scores(fitted: Fitted, response: Response, eta: Floats, is_binary: bool) -> pd.DataFrame:
    """What each of some rows of positive weight adds to the scores. Such tables can be joined and ``summarised``."""
    family, columns = fitted.family, {"weight": response.weights}
    if family.is_survival:
        return pd.DataFrame(columns | _survival_scores(response, eta[0]))
    if not family.fits_quantile:  # its deviance is in units of the fit's own σ, so it compares no two models
        columns["deviance"] = family.deviance(response, eta, fitted.theta)
        if family.has_likelihood:
            columns["log_loss"] = -family.log_likelihood(response, eta, fitted.theta, fitted.scale)
    if family.has_classes:
        chances, codes = family.mean(eta, fitted.theta), response.y - family.first_code
        brier = np.square(chances - (np.arange(len(chances))[:, None] == codes)).sum(axis=0)
        return pd.DataFrame(columns | {"brier": brier, "accuracy": chances.argmax(axis=0) == codes})
    errors = np.atleast_2d(family.residuals("response", response, eta, fitted.theta, fitted.scale))
    if family.fits_quantile:
        below = errors[0] < 0
        columns |= {"pinball": errors[0] * (cast(ExtendedLogF, family).quantile - below), "below": below}
    elif is_binary:
        columns |= {"brier": np.square(errors[0]), "chance": response.y - errors[0], "y": response.y}
    else:
        columns |= {"rmse": np.square(errors).mean(axis=0), "mae": np.abs(errors).mean(axis=0)}
    return pd.DataFrame(columns)


@quietly
def summarised(table: pd.DataFrame) -> dict[str, float]:
    """The scores of all the rows of ``row_scores``. Means are weighted, as the log-likelihood is already."""
    rows = {name: table[name].to_numpy() for name in table}
    weights, scores = rows["weight"], {"n": cast(float, len(table))}
    if "deviance" in rows:
        scores |= {"deviance": rows["deviance"].sum(), "mean_deviance": rows["deviance"].sum() / weights.sum()}
    if "log_loss" in rows:
        scores["log_loss"] = rows["log_loss"].mean()
    scores |= {name: np.average(rows[name], weights=weights) for name in _WEIGHTED_MEANS if name in rows}
    if "rmse" in rows:
        scores["rmse"] **= 0.5
    if "chance" in rows:
        scores["auc"] = _area_under_roc(rows["chance"], rows["y"], weights)
    if "concordant" in rows:
        scores["concordance"] = rows["concordant"].sum() / rows["comparable"].sum()
    return scores


def _area_under_roc(chances: Floats, y: Floats, weights: Floats) -> float:
    """The probability that a success has the higher prediction of it and a failure. Ties count half."""
    ranks = np.unique(chances.round(12), return_inverse=True)[1]
    successes, failures = np.bincount(ranks, weights * y), np.bincount(ranks, weights * (1 - y))
    return float(successes @ (np.cumsum(failures) - failures / 2) / (successes.sum() * failures.sum()))


def _survival_scores(response: Response, eta: Floats) -> dict[str, Floats]:
    """The rows are compared among themselves: by the partial likelihood, and in the pairs of Harrell's concordance."""
    strata, columns = _strata(response), np.zeros((2, len(eta)))
    for order, keys, events in strata:
        columns[:, order[events > 0]] = _pairs(keys, events, eta[order])
    return {"deviance": _partial_deviances(strata, eta), "concordant": columns[0], "comparable": columns[1]}


def _strata(response: Response) -> list[tuple[Any, Floats, Floats]]:
    """Each one's rows with minus their times and their events: the latest first, and within a time the censored."""
    lifetimes = as_lifetimes(response)
    members = pd.Series(lifetimes.y).groupby(lifetimes.strata).indices.values()
    orders = [each[np.lexsort((lifetimes.events[each], -lifetimes.y[each]))] for each in members]
    return [(order, -lifetimes.y[order], lifetimes.events[order]) for order in orders]


def _partial_deviances(strata: list[tuple[Any, Floats, Floats]], eta: Floats) -> Floats:
    """Minus twice the log of each event's factor of the partial likelihood."""
    deviances = np.empty(len(eta))
    for order, keys, events in strata:
        log_risk = np.logaddexp.accumulate(eta[order])[np.searchsorted(keys, keys, side="right") - 1]
        deviances[order] = -2 * events * (eta[order] - log_risk)
    return deviances


def _pairs(keys: Floats, events: Floats, eta: Floats) -> tuple[Floats, Any]:
    """For each event of a stratum, how many of the rows known to outlive it have a lower risk, of how many."""
    deaths = np.flatnonzero(events)
    # Those rows come before the first event of its own time.
    outlived_by, concordant = deaths[np.searchsorted(keys[deaths], keys[deaths])], np.zeros(len(deaths))
    for run in runs_of(len(deaths), _BLOCK_ROWS):
        own, ends = eta[deaths[run]], outlived_by[run]
        common, rest = np.sort(eta[: ends[0]]), np.arange(ends[0], ends[-1])
        concordant[run] = sum(np.searchsorted(common, own, side) for side in ("left", "right")) / 2
        concordant[run] += np.sum((np.sign(own[:, None] - eta[rest]) + 1) * (rest < ends[:, None]), axis=1) / 2
    return concordant, outlived_by


@quietly
def _calibration_slope(fitted: Fitted, response: Response, eta: Floats, own: Floats) -> float:
    """Cox's (1958): the coefficient of the linear predictor, less its offset, when these rows are regressed on it.

    The intercept is fitted anew, as are ordered classes' cut points. Several classes or responses share one slope. All
    else stays as fitted, such as a predictor of the spread.
    """
    from scipy import optimize  # slow to import

    family = fitted.family
    count = family.n_predictors if family.has_classes else family.n_responses
    centred = own[:count] - own[:count].mean(axis=1, keepdims=True)
    if family.is_survival:
        strata, curvature = _strata(response), as_lifetimes(response).events[None]
    else:
        curvature = np.abs(family.information(response, eta, fitted.theta).diagonal().T[:count])
    is_constant = np.ptp(centred) <= 1e-10 * np.abs(own[:count]).max() or not np.ptp(response.outcomes, axis=0).any()
    # In these units the loss has a curvature near 1, whatever the response's own units.
    total, spread = np.sum(curvature * centred**2), centred.std(axis=1, keepdims=True)

    def loss(changes: Floats) -> float:
        moved, (slope, levels, cuts) = eta.copy(), np.split(changes, [1, 1 + count])
        moved[:count] += slope * centred + levels[:, None] * spread
        if family.is_survival:
            values: Floats = _partial_deviances(strata, moved[0]) / 2
        elif family.has_classes:
            values = -family.log_likelihood(response, moved, fitted.theta + cuts, fitted.scale)
        else:
            values = family.loss(response, moved, fitted.theta).value
        return float(np.nan_to_num(values.sum() / total, nan=np.inf, posinf=np.inf))

    start = np.zeros(1 + count + family.has_classes * len(fitted.theta))
    if is_constant or not np.isfinite(loss(start)):
        return np.nan
    return 1 + float(optimize.minimize(loss, start, method="BFGS", jac="3-point", tol=1e-7).x[0])
