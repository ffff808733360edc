"""First-order autoregressive errors, in discrete or continuous time: errors s apart have the correlation φˢ."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, special

from pygam_formula.arrays import Bools, Floats
from pygam_formula.correlation.base import NEGLIGIBLE, Structure, Whitening, from_correlation, to_correlation
from pygam_formula.correlation.series import Series


@dataclass(frozen=True, eq=False, kw_only=True)
class Autoregressive(Structure):
    """``corAR1``, and ``bam``'s ``rho``. An error depends on the past only through the error before it.

    The free parameter is that of the correlation at one step.
    """

    symbol: str = "Phi"

    name = "corAR1"
    is_discrete = True

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (self.symbol,)

    @property
    def values(self) -> Floats:
        return self._given_per_step if self.is_fixed else to_correlation(self.free)

    def starts(self, series: Series) -> list[Self]:
        self._require_times(series)
        return self.usual_starts()

    def usual_starts(self) -> list[Self]:
        usual = self.step.usual if self.step else 1
        starts = [self.at(from_correlation((value ** (1 / usual),))) for value in (0.1, 0.7)]
        return self._given_or([self.at(from_correlation(self._given_per_step))], starts) if self.given else starts

    def correlations(self, gaps: Floats) -> Floats:
        """The correlations of errors that are ``gaps`` apart."""
        if self.is_fixed:
            return self.values[0] ** gaps
        # By way of 1 − |φ|, which keeps its digits where the gaps are of very many steps.
        with np.errstate(divide="ignore"):
            return np.sign(self.free[0]) ** gaps * np.exp(gaps * np.log1p(-2 * special.expit(-abs(self.free[0]))))

    def correlation_at(self, steps: float) -> float:
        return float(self.correlations(np.array(steps)))

    def _at_limits(self) -> Bools:
        return (abs(self.of_neighbours) > 1 - NEGLIGIBLE) | (np.abs(self.reported) < NEGLIGIBLE)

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
    is_discrete = False

    @property
    def values(self) -> Floats:
        return self.correlations(np.array([self._span]))

    @property
    def _span(self) -> float:
        """The time for which φ is stated."""
        return self.step.length if self.step and self.is_per_step else 1.0

    def correlation_at(self, steps: float) -> float:
        return super().correlation_at(steps * (self.step.length if self.step else 1))

    def concluded(self, errors: Floats) -> Self:
        """If the unit of time is so long or so short that φ would round to 0 or 1, it is stated for one step."""
        is_lost = not 1e-300 < self.values[0] < 1 - 1e-12
        return Structure.concluded(replace(self, is_per_step=self.is_per_step or is_lost), errors)

    def starts(self, series: Series) -> list[Self]:
        self._require_times(series)
        typical = np.median(series.gaps[~series.opens])
        starts = [self.at([np.log(typical * times)]) for times in (0.3, 1, 4)]
        return (
            self._given_or([self.at([np.log(-self._span / np.log(self.given[0]))])], starts) if self.given else starts
        )

    def correlations(self, gaps: Floats) -> Floats:
        return np.exp(-gaps / np.exp(self.free[0]))
