"""Adjustments for many comparisons at once, and the critical values of simultaneous bands."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.families.links import Values
from pygam_formula.inference.prediction.linear_predictor import Estimates

_DIRECTIONS = 2**15
_DRAWS_AT_ONCE = 250
_POINTS_AT_ONCE = 500
_SCREENING_POINTS = 400
_BINS = 2**9
_BLOCK_NUMBERS = 2**21


def holm(p_values: Floats) -> Floats:
    """Holm's step-down p-values. A NaN is no test, and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = p_values.copy()
    adjusted[order] = np.minimum(np.maximum.accumulate(np.arange(len(order), 0, -1) * p_values[order]), 1)
    return adjusted


@dataclass(frozen=True, eq=False)
class LargestError:
    """The distribution of max |tᵢ| over some correlated normal or Student statistics.

    They are L z, where z has ``rank`` independent elements. The length of z has a known distribution and is
    independent of its direction u, so only max |L u| is simulated. That makes far tails smooth and steady.

    Attributes:
        maxima: Equally likely values of max |L u|.
    """

    maxima: Floats
    rank: int

    @classmethod
    def of(cls, correlation: Floats) -> LargestError:
        values, vectors = np.linalg.eigh(correlation)
        kept, rng = values > 1e-9 * values[-1], np.random.default_rng(0)
        loadings = vectors[:, kept] * np.sqrt(values[kept])
        maxima = np.empty(_DIRECTIONS)
        for run in runs_of(_DIRECTIONS, max(_BLOCK_NUMBERS // len(loadings), 1)):
            z = rng.standard_normal((loadings.shape[1], run.stop - run.start))
            maxima[run] = np.abs(loadings @ z).max(axis=0) / np.linalg.norm(z, axis=0)
        return cls(np.sort(maxima).reshape(_BINS, -1).mean(axis=1), loadings.shape[1])

    def tail(self, sizes: Floats, df: Values | None) -> Floats:
        """The probability that the largest error exceeds each of these. ``df`` is None for normal errors."""
        squares = np.square(sizes[:, None] / self.maxima)
        if df is None:
            return special.chdtrc(self.rank, squares).mean(axis=1)
        return special.fdtrc(self.rank, np.reshape(df, (-1, 1)), squares / self.rank).mean(axis=1)

    def quantile(self, level: float, df: Values | None) -> Values:
        from scipy.optimize import brentq  # slow to import

        def excess(log_size: float, df: float | None) -> float:
            return float(self.tail(np.exp([log_size]), df)[0]) - (1 - level)

        if df is None:
            return float(np.exp(brentq(excess, -50, 50, (None,))))
        # It is smooth in 1 / df, so a few values serve for many.
        nodes = np.unique(np.linspace(1 / np.max(df), 1 / np.min(df), 12))
        return np.exp(np.interp(1 / df, nodes, [brentq(excess, -50, 50, (1 / each,)) for each in nodes]))


def quantile_of_largest(estimates: Estimates, weights: Floats, errors: Floats, level: float) -> float:
    """The quantile, over draws of the coefficients' ``errors``, of the largest standardised error among the points.

    A point's standardised error is the sum of its K functions' errors times their ``weights``, (K, n). Only the upper
    draws decide the quantile. On a large grid a sample of the points ranks the draws, and these are then taken on the
    whole grid from the top down, until the rest fall short by more than any draw has gained.
    """
    if (size := weights.shape[1]) <= 2 * _SCREENING_POINTS:
        return float(np.quantile(_largest(estimates, weights, errors), level))
    sample = np.random.default_rng(0).choice(size, max(_SCREENING_POINTS, size // 12), replace=False)
    largest = _largest(estimates.take(sample), weights[:, sample], errors)
    order, most_gained = np.argsort(-largest), 0.0
    for run in runs_of(len(order), _DRAWS_AT_ONCE):
        draws = order[run]
        if run.start and largest[draws[0]] + most_gained < np.quantile(largest, level):
            break
        whole = _largest(estimates, weights, errors[:, draws])
        most_gained, largest[draws] = max(most_gained, (whole - largest[draws]).max()), whole
    return float(np.quantile(largest, level))


def _largest(estimates: Estimates, weights: Floats, errors: Floats) -> Floats:
    """For each draw, the largest standardised error. It works in tiles that stay in the processor's cache."""
    largest = np.zeros(errors.shape[1])
    parts = [(estimates.take(run), weights[:, run, None]) for run in runs_of(weights.shape[1], _POINTS_AT_ONCE)]
    for draws in runs_of(len(largest), _DRAWS_AT_ONCE):
        drawn = np.ascontiguousarray(errors[:, draws])
        for part, own in parts:
            tile = reduce(operator.iadd, map(operator.imul, part.changes(drawn), own))
            largest[draws] = np.maximum(largest[draws], np.abs(tile, out=tile).max(axis=0, initial=0))
    return largest
