"""What is left of log Γ after Stirling's formula. Likelihoods written with it do not cancel as a shape grows.

The series serves from m = 10 up. Below, Γ(x + m) = Γ(x) x (x + 1) ... (x + m − 1), which is several times quicker than
SciPy's polygamma functions.
"""

from __future__ import annotations

from math import log, pi, prod

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.families.links import Values, quietly

_SERIES_FROM = 10
_POWERS = np.arange(1, 16, 2)
_COEFFICIENTS = special.bernoulli(16)[2::2] / (_POWERS * (_POWERS + 1))
# The series' coefficients, with a row for each derivative.
_SERIES = np.array([_COEFFICIENTS * prod(-_POWERS - j for j in range(k)) for k in range(4)])
# (x + j)(x + m − 1 − j) exceeds x (x + m − 1) by these.
_PAIRS = np.array([j * (_SERIES_FROM - 1.0 - j) for j in range(_SERIES_FROM // 2)])


@quietly
def stirling_error(x: Values, order: int) -> list[Floats]:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π, and its derivatives up to ``order``."""
    is_small = np.less(x, _SERIES_FROM).astype(float)
    errors = _series(x + _SERIES_FROM * is_small, order)
    if not np.count_nonzero(is_small):
        return errors
    low = np.minimum(x, _SERIES_FROM)
    parts = zip(
        errors, _stirling(low + _SERIES_FROM, order), _stirling(low, order), _log_rising(low, order), strict=True
    )
    return [error + is_small * (above - below - steps) for error, above, below, steps in parts]


@quietly
def log_gamma(x: Values, order: int) -> list[Floats]:
    """log Γ(x), and its derivatives up to ``order``."""
    is_small = np.less(x, _SERIES_FROM).astype(float)
    low, high = np.minimum(x, _SERIES_FROM), x + _SERIES_FROM * is_small
    parts = zip(_stirling(high, order), _series(high, order), _log_rising(low, order), strict=True)
    return [main + error - is_small * steps for main, error, steps in parts]


def _stirling(x: Floats, order: int) -> list[Floats]:
    log_x = np.log(x)
    terms = [(x - 0.5) * log_x - x + log(2 * pi) / 2]
    if order > 0:
        inverse = 1 / x
        terms.append(log_x - (half := 0.5 * inverse))
    if order > 1:
        terms.append(inverse + inverse * half)
    if order > 2:
        terms.append(inverse * inverse * (-1 - inverse))
    return terms


def _series(x: Floats, order: int) -> list[Floats]:
    powers = np.empty((len(_POWERS), *x.shape))
    powers[0] = inverse = 1 / x
    square = inverse * inverse
    for k in range(1, len(powers)):
        powers[k] = powers[k - 1] * square
    totals = _SERIES[: order + 1].dot(powers.reshape(len(powers), -1)).reshape(order + 1, *x.shape)
    for k in range(1, order + 1):
        totals[k:] *= inverse
    return list(totals)


def _log_rising(x: Floats, order: int) -> list[Floats]:
    """log of x (x + 1) ... (x + m − 1), and its derivatives, from the factors multiplied in pairs."""
    pairs = np.add.outer(_PAIRS, x * (x + (_SERIES_FROM - 1)))
    terms = [np.log(np.multiply.reduce(pairs))]
    if order > 0:
        slope, inverses = 2 * x + (_SERIES_FROM - 1), 1 / pairs
        terms.append(slope * (first := np.add.reduce(inverses)))
    if order > 1:
        second, steepness = np.add.reduce(squares := inverses * inverses), slope * slope
        terms.append(2 * first - steepness * second)
    if order > 2:
        terms.append(slope * (2 * steepness * np.add.reduce(squares * inverses) - 6 * second))
    return terms
