"""Adjustments for making many comparisons at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats, runs_of

_DIRECTIONS = 2**15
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
        df: The degrees of freedom of the estimated scale; None if it is known.
    """

    maxima: Floats
    rank: int
    df: float | None

    @classmethod
    def of(cls, correlation: Floats, df: float | None) -> LargestError:
        values, vectors = np.linalg.eigh(correlation)
        kept, rng = values > 1e-9 * values[-1], np.random.default_rng(0)
        loadings = vectors[:, kept] * np.sqrt(values[kept])
        maxima = np.empty(_DIRECTIONS)
        for run in runs_of(_DIRECTIONS, max(_BLOCK_NUMBERS // len(loadings), 1)):
            z = rng.standard_normal((loadings.shape[1], run.stop - run.start))
            maxima[run] = np.abs(loadings @ z).max(axis=0) / np.linalg.norm(z, axis=0)
        return cls(np.sort(maxima).reshape(_BINS, -1).mean(axis=1), loadings.shape[1], df)

    def tail(self, sizes: Floats) -> Floats:
        """The probability that the largest error exceeds each of these."""
        squares = np.square(sizes[:, None] / self.maxima)
        if self.df is None:
            return special.chdtrc(self.rank, squares).mean(axis=1)
        return special.fdtrc(self.rank, self.df, squares / self.rank).mean(axis=1)

    def quantile(self, level: float) -> float:
        from scipy.optimize import brentq  # slow to import

        def excess(log_size: float) -> float:
            return float(self.tail(np.exp([log_size]))[0]) - (1 - level)

        return float(np.exp(brentq(excess, -50, 50)))
