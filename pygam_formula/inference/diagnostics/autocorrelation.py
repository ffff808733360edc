"""The autocorrelation of the residuals within series, and whether it calls for another model of the errors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_count, checked_level
from pygam_formula.arrays import Floats, Ints
from pygam_formula.correlation.series import Series
from pygam_formula.data.frame import Factor, numbers
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.residuals import residuals_of
from pygam_formula.inference.row_values import row_groups

# Whole times count as lags unless the usual gap is more than this many of their common steps.
_LONGEST_USUAL_GAP = 4
# An autocorrelation deserves advice if it is this large, and this many standard errors from zero.
_NOTABLE, _STANDARD_ERRORS = 0.15, 3.0
# Values count as sorted if this share of their changes go one way.
_SORTED = 0.85


def autocorrelation(fitted: Fitted, max_lag: object, by: Any, kind: str, level: float = 0.95) -> pd.DataFrame:
    rows = fitted.rows("autocorrelation()")
    series, reach = _series(fitted, rows, by), special.ndtri((1 + checked_level(level)) / 2)
    if series.opens.all():
        raise GAMError("Every series has only one row, so there is no autocorrelation. Give by= larger groups.")
    gaps, step = _steps(series)
    longest = int(np.add.reduceat(gaps, np.flatnonzero(series.opens)).max())
    most = int(10 * np.log10(len(gaps))) if max_lag is None else checked_count("max_lag", max_lag, 0) // step
    most = min(most, longest)
    times = np.cumsum(np.where(series.opens, most + 1, gaps))
    tables = []
    for residuals in _in_order(residuals_of(fitted, rows, kind), rows, series):
        sums, pairs = _lagged_products(residuals, times, most)
        (lags,) = pairs.nonzero()
        limit = reach / np.sqrt(pairs[lags])
        with np.errstate(invalid="ignore"):
            acf = sums[lags] / pairs[lags] / (sums[0] / pairs[0])
        tables.append(pd.DataFrame({"lag": lags * step, "acf": acf, "lower": -limit, "upper": limit}))
    if len(tables) == 1:
        return tables[0]
    return pd.concat(tables, keys=fitted.family.mean_names, names=["response"]).reset_index(0).reset_index(drop=True)


def notable_autocorrelation(fitted: Fitted, rows: Observations) -> float | None:
    """The normalized residuals' lag-one autocorrelation, if it points to correlated errors; else None.

    Without a model of the errors, nothing says that the rows are in the order of time. So it does not count where the
    order of the rows can explain it.
    """
    series = _series(fitted, rows, None)
    if np.count_nonzero(series.ranks > 1) < 10 or fitted.family.n_responses > 1:
        return None
    with np.errstate(all="ignore"):
        kind = "normalized" if fitted.correlation else "deviance"
        (residuals,) = _in_order(residuals_of(fitted, rows, kind), rows, series)
        products = (residuals * np.roll(residuals, 1))[~series.opens] / np.mean(np.square(residuals))
        first, least = products.mean(), max(_NOTABLE, _STANDARD_ERRORS * products.std() / np.sqrt(len(products)))
        if fitted.correlation:
            # Fitting alone makes neighbouring residuals negatively correlated, the more so the more flexible it is.
            return first if first > least or first < -least - 2 * fitted.edf_total / fitted.nobs else None
        is_notable = first > least and _decays(residuals, series) and not _is_sorted_by_response(fitted, rows, series)
    return first if is_notable else None


def _series(fitted: Fitted, rows: Observations, by: Any) -> Series:
    """The groups of ``by``; else the errors' series; else, as in nlme, the random effects' innermost groups."""
    used, own = rows.response.used_rows, rows.series
    times = own.positions if own and own.positions is not None and own.positions.shape[1] == 1 else None
    if by is not None:
        groups = row_groups(rows, "by", by)[used]
    elif own:
        groups = own.groups
    else:
        groupings = {term.groups.count: term.groups for term in fitted.terms if term.is_mixed and term.groups}
        innermost = groupings.get(max((count for count in groupings if 2 * count <= len(used)), default=0))
        groups = innermost.codes(rows.frame)[used] if innermost else np.zeros(len(used), np.intp)
    step = fitted.correlation.step if fitted.correlation and times is not None else None
    return Series(groups, times, step if step and step.is_regular else None)


def _steps(series: Series) -> tuple[Ints, int]:
    """The lag between each row and the one before, and the unit of lag: one row, or one step of time.

    That is stated in the time's own unit if it is a whole number of them.
    """
    gaps, later = np.where(series.opens, 0, series.gaps), ~series.opens
    if (gaps == gaps.round()).all() and 0 < gaps[later].min() <= gaps.max() < 2**40:
        step = int(np.gcd.reduce(gaps.astype(np.int64)))
        if np.median(gaps[later]) <= _LONGEST_USUAL_GAP * step:
            unit = int(series.step.size) if series.step and series.step.is_whole else 1
            return gaps.astype(np.int64) // step, step * unit
    return later.astype(np.int64), 1


def _in_order(residuals: Floats, rows: Observations, series: Series) -> Floats:
    """The centred residuals in the order of their series, as (responses, rows of positive weight)."""
    ordered = np.atleast_2d(residuals)[:, rows.response.used_rows[series.order]]
    return ordered - ordered.mean(axis=1, keepdims=True)


def _lagged_products(values: Floats, times: Ints, most: int) -> tuple[Floats, Ints]:
    """For each lag from 0 to ``most``, the sum of the products of the values that far apart, and their number."""
    sums, pairs = np.zeros(most + 2), np.zeros(most + 2, np.intp)
    for shift in range(min(most + 1, len(values))):
        earlier = slice(len(values) - shift)
        lags = np.minimum(times[shift:] - times[earlier], most + 1)
        sums += np.bincount(lags, values[shift:] * values[earlier], most + 2)
        pairs += np.bincount(lags, minlength=most + 2)
    return sums[:-1], pairs[:-1]


def _decays(residuals: Floats, series: Series) -> bool:
    """Whether residuals two apart differ more than neighbours do.

    They do not where independent errors lie about a slow pattern, as when the rows are sorted by a covariate whose
    effect the model has missed.
    """
    one, two = (np.square(residuals - np.roll(residuals, lag))[series.ranks >= lag] for lag in (1, 2))
    return bool(two.mean() / one.mean() - 1 > max(_NOTABLE, 2 * np.sqrt(2 / len(two))))


def _is_sorted_by_response(fitted: Fitted, rows: Observations, series: Series) -> bool:
    """Within the levels of the factors. Growth over time is not that, as a covariate is then in order too."""
    at = rows.response.used_rows[series.order]
    labels = dict.fromkeys(label for term in fitted.terms for label in term.variables)
    columns = [(column, numbers(column)[at]) for column in map(rows.frame.__getitem__, labels)]
    changes = [(isinstance(column, Factor), np.diff(values)) for column, values in columns if values.ndim == 1]
    # A factor that the rows are not sorted by would leave too few pairs.
    cells = [own == 0 for is_factor, own in changes if is_factor and np.mean(own == 0) > _SORTED]
    within = np.all([~series.opens[1:], *cells], axis=0)

    def is_sorted(steps: Floats) -> bool:
        signs = np.sign(steps[within])
        return bool(abs(signs.sum()) > (2 * _SORTED - 1) * np.count_nonzero(signs))

    has_time = any(is_sorted(own) for is_factor, own in changes if not is_factor)
    return is_sorted(np.diff(rows.response.y[at])) and not has_time
