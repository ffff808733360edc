"""Leave-one-out cross-validation of a kernel's bandwidths."""

from __future__ import annotations

import numpy as np
import scipy  # loads its large subpackages only on first use

from pygam_formula.arrays import Floats, Ints
from pygam_formula.classical.smoothers.base import PartialResiduals
from pygam_formula.classical.smoothers.local import blocks
from pygam_formula.classical.smoothers.planes import Planes

# With more pairs of points than this, only an even spread of the points is left out in turn.
_MOST_PAIRS = 60_000_000


def robust_scale(x: Floats) -> Floats:
    """For each column, the smaller of the standard deviation and its estimate from the quartiles, unless that is 0."""
    deviation, quartiles = x.std(axis=0), np.ptp(np.quantile(x, [0.25, 0.75], axis=0), axis=0) / 1.349
    return np.where(quartiles > 0, np.minimum(deviation, quartiles), deviation)


def choose_bandwidths(x: Floats, residuals: PartialResiduals, degree: int, start: Floats | None) -> Floats:
    """L-BFGS on the log bandwidths, from ``start`` or else from the best of some multiples of the spread."""
    spread, few = robust_scale(x[residuals.index]), x.shape[1] < 3
    bounds = np.log(np.column_stack([spread / 200, 10 * np.ptp(x, axis=0)]))
    x, residuals = residuals.binned(x, 600)

    def error(logs: Floats) -> tuple[float, Floats]:
        return leave_one_out(x, residuals, np.exp(logs), degree)

    if start is None:
        factors = np.geomspace(0.02, 8, 10) if few else np.geomspace(0.25, 4, 5)
        start = spread * min(factors, key=lambda factor: error(np.log(spread * factor))[0])
    limits = {"maxfun": 40, "maxls": 6, "ftol": 1e-8 if few else 1e-4, "gtol": 1e-5}
    found = scipy.optimize.minimize(error, np.log(start), jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
    return np.exp(found.x)


def leave_one_out(x: Floats, residuals: PartialResiduals, bandwidths: Floats, degree: int) -> tuple[float, Floats]:
    """The log of the mean squared error in predicting each row from the rest; its gradient in the log bandwidths."""
    planes = Planes(x, residuals.pooled_weights, bandwidths, degree)
    chosen = np.linspace(0, len(x) - 1, min(len(x), max(_MOST_PAIRS // len(x), 500))).round().astype(int)
    rows = np.flatnonzero(np.isin(residuals.index, chosen))
    rows = rows[np.argsort(residuals.index[rows], kind="stable")]
    place = np.searchsorted(chosen, residuals.index[rows])
    total, gradient = np.finfo(float).tiny, np.zeros(x.shape[1])
    for block in blocks(len(chosen), len(x)):
        within = slice(*np.searchsorted(place, [block.start, block.stop]))
        squares, slopes = _errors_at(chosen[block], rows[within], place[within] - block.start, planes, residuals)
        total, gradient = total + squares, gradient + slopes
    return float(np.log(total / residuals.weights[rows].sum())), gradient / total


def _errors_at(
    points: Ints, rows: Ints, place: Ints, planes: Planes, residuals: PartialResiduals
) -> tuple[float, Floats]:
    """The sum of squared errors, with its gradient, of the ``rows`` that lie at ``points[place]``.

    The fit without a row is the precision-weighted mean of the other points' estimate and of the row's own ties.
    """
    y, places, here = residuals.pooled, planes.points[points], planes.design[points]
    kernel, log_nearest = planes.kernel(places, without=points)
    leverage, coef = planes.solve(kernel, here, kernel @ (planes.design * y[:, None]))
    estimate, variance = np.sum(coef * here, axis=1), np.sum(leverage * here, axis=1)

    values, weights = residuals.values[rows], residuals.weights[rows]
    ties = np.maximum(residuals.pooled_weights[points][place] - weights, 0)
    tied_mean = values + (y[points][place] - values) * (1 + weights / np.where(ties > 0, ties, np.inf))
    precision = (np.exp(np.maximum(log_nearest, -300)) / variance)[place]
    share, gap = precision / (precision + ties), estimate[place] - tied_mean
    errors = tied_mean + share * gap - values

    # A kernel weight moves the estimate through its point's local residual, and the precision through its leverage.
    by_estimate = np.bincount(place, 2 * weights * errors * share)
    by_precision = np.bincount(place, 2 * weights * errors * gap * share * (1 - share)) / variance
    lines = by_precision[:, None] * leverage - by_estimate[:, None] * coef
    pull = np.column_stack([lines, by_estimate]) @ np.vstack([planes.design.T, y])
    pull *= kernel
    pull *= leverage @ planes.design.T
    # The log of a kernel weight grows with a log bandwidth as the squared distance along that axis.
    gradient = pull.sum(axis=0) @ planes.points**2 + pull.sum(axis=1) @ places**2
    return float(weights @ errors**2), gradient - 2 * np.sum(places * (pull @ planes.points), axis=0)
