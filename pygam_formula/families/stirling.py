"""What is left of log Γ after Stirling's formula. Likelihoods written with it do not cancel as a shape grows."""

from __future__ import annotations

from math import factorial, prod

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.families.links import Values, quietly

_SERIES_FROM = 10.0
_POWERS = np.arange(1, 16, 2)
_COEFFICIENTS = special.bernoulli(16)[2::2] / (_POWERS * (_POWERS + 1))
# The series' coefficients from the last to the first, with a column for each derivative.
_HORNER = np.column_stack([_COEFFICIENTS * prod(-_POWERS - j for j in range(k)) for k in range(4)])[::-1]


@quietly
def stirling_error(x: Values, order: int) -> list[Floats]:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π, and its derivatives up to ``order``."""
    flat = np.ravel(x).astype(float)
    small = np.flatnonzero(flat < _SERIES_FROM)
    shifted = flat.copy()
    shifted[small] += _SERIES_FROM
    results = _series(shifted, order)
    if len(small):
        # Γ(x + m) = Γ(x) x (x + 1) ... (x + m − 1): several times quicker than SciPy's polygamma functions.
        low, high = flat[small], shifted[small]
        for result, above, below, steps in zip(
            results, _stirling(high, order), _stirling(low, order), _log_rising(low, order), strict=True
        ):
            result[small] += above - below - steps
    return [result.reshape(np.shape(x)) for result in results]


def log_gamma(x: Values, order: int) -> list[Floats]:
    """log Γ(x), and its derivatives up to ``order``."""
    return [main + error for main, error in zip(_stirling(x, order), stirling_error(x, order), strict=True)]


def _stirling(x: Values, order: int) -> list[Floats]:
    log, inverse = np.log(x), np.divide(1, x)
    terms = [(x - 0.5) * log - x + np.log(2 * np.pi) / 2, log - inverse / 2]
    if order > 1:
        terms += [inverse * (1 + inverse / 2), -(inverse**2) * (1 + inverse)]
    return terms[: order + 1]


def _series(x: Floats, order: int) -> list[Floats]:
    inverse = 1 / x
    square, leading = inverse * inverse, inverse
    totals = np.zeros((order + 1, len(x)))
    for coefficients in _HORNER[:, : order + 1, None]:
        totals *= square
        totals += coefficients
    for total in totals:
        total *= leading
        leading = leading * inverse
    return list(totals)


def _log_rising(x: Floats, order: int) -> list[Floats]:
    """log of x (x + 1) ... (x + m − 1), and its derivatives."""
    factors = x + np.arange(_SERIES_FROM)[:, None]
    results, powers = [np.log(factors.prod(axis=0))], np.ones_like(factors)
    for k in range(order):
        powers /= factors
        results.append((-1) ** k * factorial(k) * powers.sum(axis=0))
    return results
