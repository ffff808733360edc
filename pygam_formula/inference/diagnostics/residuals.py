"""Tables that set the rows of the fit beside the model: for rugs, partial residuals, diagnostics and maps."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_level, generator
from pygam_formula.arrays import Floats, Ints
from pygam_formula.data.frame import Factor, Frame
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.families.baseline_hazard import as_lifetimes
from pygam_formula.families.response import Response
from pygam_formula.fitting.results.covariate_summaries import days_or_numbers
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.effects.grids import Domain
from pygam_formula.inference.prediction.linear_predictor import predictors
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.inference.scales import back_transformed

# More points than these add nothing to a picture but the time to draw it.
MOST_ROWS = 25_000
_SIMULATIONS = 100
_ROWS_IN_A_BIN = 20


def residuals_of(fitted: Fitted, rows: Observations, kind: str, rng: np.random.Generator | None = None) -> Floats:
    """The family's own kinds, or "normalized": Pearson's, with the errors' correlation taken out."""
    require_one_of("type", kind, (*fitted.family.residual_kinds, "normalized"))
    own = "pearson" if kind == "normalized" else kind
    values = fitted.family.residuals(own, rows.response, rows.eta, fitted.theta, fitted.scale, rng)
    if kind != "normalized" or not fitted.correlation:
        return values
    if rows.series is None:
        cause = "was fitted to a Dask frame" if rows.is_sample else "was saved by a release that did not keep them"
        raise GAMError(
            f"Normalized residuals need the rows' series, but this model {cause}. Fit it again to rows in memory, or "
            'ask for type="pearson".'
        )
    used, normalized = rows.response.used_rows, np.zeros(len(values))
    normalized[used] = fitted.correlation.whiten(rows.series, values[used, None])[:, 0]
    return normalized


def independent_kind(rows: Observations) -> str:
    """The kind of residual to check a model by, whose values should show no pattern."""
    return "normalized" if rows.series else "deviance"


def shown_positions(rows: Observations) -> Ints:
    """The rows of positive weight, or a fixed random sample of them."""
    used = rows.response.used_rows
    if len(used) <= MOST_ROWS:
        return used
    return np.sort(np.random.default_rng(0).choice(used, MOST_ROWS, replace=False))


def with_shown_rows(fitted: Fitted, purpose: str) -> tuple[Fitted, Observations]:
    """The model as if the rows to be shown were all that it had."""
    rows = fitted.rows(purpose, sample_will_do=True)
    shown = at_positions(rows, shown_positions(rows))
    return replace(fitted, observations=shown), shown


def at_positions(rows: Observations, at: Ints) -> Observations:
    offset = None if rows.offset is None else rows.offset[:, at]
    return Observations(rows.raw.iloc[at], rows.frame.take(at), rows.response.take(at), offset, rows.eta[:, at])


def observed_points(domain: Domain, rows: Observations) -> Frame:
    """Where in the domain the rows lie."""
    columns = {
        axis.label: days_or_numbers(rows.raw[axis.name]) if axis.variable else rows.frame[axis.label]
        for axis in domain.axes
    }
    return Frame(columns, rows.frame.size)


def own_positions(domain: Domain, rows: Observations) -> Ints:
    """The rows of positive weight that the terms apply to: all of them, but for one level of a factor ``by``."""
    applies = rows.response.weights > 0
    for axis in domain.axes:
        if axis.held is not None and isinstance(factor := rows.frame[axis.label], Factor):
            applies &= factor.codes == axis.held
    return np.flatnonzero(applies)


def partial_residuals(domain: Domain, rows: Observations, positions: Ints) -> Floats:
    """The term plus the working residuals, which are scaled by their weights to have equal variances, as in mgcv."""
    fitted, number = domain.fitted, domain.terms[0].predictor
    family, arguments = fitted.family, (rows.response, rows.eta, fitted.theta)
    with np.errstate(all="ignore"):
        weights = np.abs(family.information(*arguments)[number, number])
        if family.n_predictors == 1:
            working = family.residuals("working", *arguments, fitted.scale)
        else:
            working = -family.loss(*arguments).gradient[number] / weights
        # A quantile's weights only pick out the rows that lie near it.
        scaled = working if family.fits_quantile else np.nan_to_num(working * np.sqrt(weights))
    return predictors(fitted, domain.terms, rows.frame.take(positions))[domain.terms[0].predictor] + scaled[positions]


def actual_and_predicted(
    fitted: Fitted, rows: Observations, back_transform: bool = False, **options: Any
) -> pd.DataFrame:
    """The response beside ``predict``'s table for it; of several parameters, that is the first."""
    table = predict(fitted, back_transform=back_transform, **options)
    if not options.get("interval"):
        table = pd.DataFrame({"fit": table if table.ndim == 1 else table.iloc[:, 0]})
    elif table.columns.nlevels > 1:
        table = table.xs(table["fit"].columns[0], axis=1, level=1)
    actual = back_transformed(fitted, rows.response.y) if back_transform else rows.response.y
    return table.assign(actual=actual)


def calibration(fitted: Fitted, rows: Observations, level: float = 0.95) -> pd.DataFrame:
    """For each class, the share of rows that are in it, within bins of its predicted probability.

    The limits are Wilson's. A binary response has the one class.
    """
    family, y, weights = fitted.family, rows.response.y, rows.response.weights
    chances, z = family.mean(rows.eta, fitted.theta), special.ndtri((1 + checked_level(level)) / 2)
    if family.mean_names:
        classes = {name: (y == family.first_code + code, chances[code]) for code, name in enumerate(family.mean_names)}
    else:
        classes = {fitted.schema.response: (y, chances)}
    records = []
    for name, (hits, chance) in classes.items():
        for members in np.array_split(np.argsort(chance), np.clip(len(y) // _ROWS_IN_A_BIN, 1, 12)):
            own = weights[members]
            fit, share = (np.average(each[members], weights=own) for each in (chance, hits))
            pull = z**2 * (own @ own) / own.sum() ** 2
            middle, reach = share + pull / 2, np.sqrt(pull * share * (1 - share) + pull**2 / 4)
            records.append((name, fit, share, (middle - reach) / (1 + pull), (middle + reach) / (1 + pull)))
    return pd.DataFrame(records, columns=["class", "fit", "actual", "lower", "upper"])


def binned_means(fitted: Fitted, rows: Observations, level: float = 0.95) -> pd.DataFrame:
    """The mean response within bins of its predicted mean, with normal limits from the model's own variance.

    Rare counts get few bins, so that each has enough events for those limits.
    """
    response = rows.response
    y, weights, z = response.y, response.weights, special.ndtri((1 + checked_level(level)) / 2)
    distribution = fitted.family.distribution(rows.eta, fitted.theta, fitted.scale, np.ones(len(y)))
    means, variances = (np.broadcast_to(each, y.shape) for each in (distribution.mean(), distribution.variance()))
    if not response.is_one_number:  # a censored value counts as its expectation, given its limits
        y = means + fitted.family.residuals("response", response, rows.eta, fitted.theta, fitted.scale)
    informative = len(y) - np.unique(y, return_counts=True)[1].max()
    records = []
    for members in np.array_split(np.argsort(means), np.clip(informative // _ROWS_IN_A_BIN, 1, 12)):
        shares = weights[members] / weights[members].sum()
        actual, reach = shares @ y[members], z * np.sqrt(shares**2 @ (variances / response.sizes)[members])
        lower = actual - reach if y.min() < 0 else max(actual - reach, 0)
        records.append((fitted.schema.response, shares @ means[members], actual, lower, actual + reach))
    return pd.DataFrame(records, columns=["class", "fit", "actual", "lower", "upper"])


def event_counts(fitted: Fitted, rows: Observations, level: float = 0.95) -> pd.DataFrame:
    """The events that a survival model expects in bins of the linear predictor, and those seen, with Poisson limits."""
    martingale = fitted.family.residuals("response", rows.response, rows.eta, fitted.theta, fitted.scale)
    events, tail = as_lifetimes(rows.response).events, (1 - checked_level(level)) / 2
    bins = np.array_split(np.argsort(rows.eta[0]), np.clip(int(events.sum()) // _ROWS_IN_A_BIN, 1, 12))
    actual, fit = (np.array([each[members].sum() for members in bins]) for each in (events, events - martingale))
    lower, upper = np.nan_to_num(special.gammaincinv(actual, tail)), special.gammaincinv(actual + 1, 1 - tail)
    return pd.DataFrame({"class": "events", "fit": fit, "actual": actual, "lower": lower, "upper": upper})


def has_simulated_reference(fitted: Fitted, rows: Observations, kind: str) -> bool:
    """Whether the QQ plot's reference can be simulated. After whitening, that needs Gaussian errors."""
    is_whitened = kind == "normalized" and fitted.correlation is not None
    return fitted.family.can_simulate(rows.response) and (fitted.family.is_least_squares or not is_whitened)


def residual_quantiles(
    fitted: Fitted, rows: Observations, residuals: Floats, kind: str, level: float, seed: Any
) -> pd.DataFrame:
    """The sorted residuals, with the mean and pointwise limits of those of responses drawn from the model.

    That is the reference of Augustin, Sauleau and Wood (2012). A family that has no draws gets the normal one.
    """
    family, rng, tail = fitted.family, generator(seed), (1 - checked_level(level)) / 2
    parameters, own = (rows.eta, fitted.theta, fitted.scale), "pearson" if kind == "normalized" else kind

    def sorted_residuals(response: Response) -> Floats:
        return np.sort(family.residuals(own, response, *parameters, rng), axis=None)

    actual = np.sort(residuals, axis=None)
    if has_simulated_reference(fitted, rows, kind):
        simulated = (family.simulate(rows.response, *parameters, rng) for _ in range(_SIMULATIONS))
        draws = np.array([sorted_residuals(response) for response in simulated])
    else:
        draws = np.sort(rng.normal(actual.mean(), actual.std(), (_SIMULATIONS, len(actual))), axis=1)
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
    return pd.DataFrame({"expected": draws.mean(axis=0), "actual": actual, "lower": lower, "upper": upper})
