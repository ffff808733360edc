"""First-order autoregressive errors, in discrete or continuous time: errors s apart have the correlation φˢ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from pygam_formula.arrays import Floats
from pygam_formula.correlation.base import Structure, Whitening, from_correlation, to_correlation
from pygam_formula.correlation.series import Series


@dataclass(frozen=True, eq=False, kw_only=True)
class Autoregressive(Structure):
    """``corAR1``, and ``bam``'s ``rho``. An error depends on the past only through the error before it."""

    symbol: str = "Phi"

    name = "corAR1"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (self.symbol,)

    @property
    def values(self) -> Floats:
        return np.array(self.given) if self.is_fixed else to_correlation(self.free)

    def starts(self, series: Series) -> list[Self]:
        self._require_times(series, whole=True)
        return self.usual_starts()

    def usual_starts(self) -> list[Self]:
        return [self.at(from_correlation(values)) for values in ([self.given] if self.given else [(0.1,), (0.7,)])]

    def correlations(self, gaps: Floats) -> Floats:
        """Those of errors so far apart."""
        return self.values[0] ** gaps

    def whitening(self, series: Series) -> Whitening:
        correlations = self.correlations(series.gaps)[:, None]
        variances = 1 - correlations**2

        def apply(rows: Floats) -> Floats:
            return (rows - correlations * np.roll(rows, 1, axis=0)) / np.sqrt(variances)

        return Whitening(apply, float(np.log(variances).sum()))

    def draw(self, series: Series, rng: np.random.Generator, count: int) -> Floats:
        correlations = self.correlations(series.gaps)
        innovations = np.sqrt(1 - correlations**2)[:, None] * rng.standard_normal((len(correlations), count))
        return linalg.solve_banded((1, 0), [np.ones(len(correlations)), -np.roll(correlations, -1)], innovations)


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuousAutoregressive(Autoregressive):
    """``corCAR1``. Its free parameter is the logarithm of the time in which the correlation falls to 1/e."""

    name = "corCAR1"

    @property
    def values(self) -> Floats:
        return self.correlations(np.ones(1))

    def starts(self, series: Series) -> list[Self]:
        self._require_times(series, whole=False)
        typical = np.median(series.gaps[~series.opens])
        times = [-1 / np.log(self.given[0])] if self.given else typical * np.array([0.3, 1, 4])
        return [self.at([np.log(time)]) for time in times]

    def correlations(self, gaps: Floats) -> Floats:
        return np.exp(-gaps / np.exp(self.free[0]))
