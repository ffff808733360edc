"""The distribution of a response given its predictors: what intervals, draws and quantile residuals are made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.families.links import Values, quietly


class Distribution:
    """One distribution for each row. Arguments broadcast against the rows; rows with invalid parameters give NaN."""

    def mean(self) -> Floats:
        raise self._undefined()

    def variance(self) -> Floats:
        raise self._undefined()

    def cdf(self, y: Values) -> Floats:
        """P(Y ≤ y)."""
        raise self._undefined()

    def cdf_below(self, y: Values) -> Floats:
        """P(Y < y)."""
        return self.cdf(y)

    def quantile(self, probability: Values) -> Floats:
        raise self._undefined()

    def draw(self, rng: np.random.Generator) -> Floats:
        """One response for each row."""
        return self.quantile(rng.uniform(size=np.shape(self.mean())))

    def _undefined(self) -> Exception:
        return NotImplementedError()


@dataclass(frozen=True, eq=False)
class Moments(Distribution):
    """All that a quasi-likelihood says about the response."""

    family: str
    means: Floats
    variances: Floats

    def mean(self) -> Floats:
        return self.means

    def variance(self) -> Floats:
        return self.variances

    def _undefined(self) -> Exception:
        return GAMError(
            f"The {self.family} family gives only a mean and a variance, so it has no quantiles, probabilities or "
            "random draws. Use a full distribution, such as nb for counts, tw for amounts or betar for proportions."
        )


class Standard(Distribution):
    """A distribution of scipy.stats, by name; a discrete one may be divided by its number of ``trials``."""

    def __init__(self, name: str, trials: Values = 1.0, **parameters: Values) -> None:
        from scipy import stats  # slow to import, and no fit needs it

        self._scipy: Any = getattr(stats, name)
        self._is_discrete = isinstance(self._scipy, stats.rv_discrete)
        self._trials = trials
        self._parameters = parameters

    @quietly
    def mean(self) -> Floats:
        return self._scipy.mean(**self._parameters) / self._trials

    @quietly
    def variance(self) -> Floats:
        return self._scipy.var(**self._parameters) / self._trials**2

    def cdf(self, y: Values) -> Floats:
        return self._cdf(np.floor(y * self._trials + 1e-6) if self._is_discrete else y)

    def cdf_below(self, y: Values) -> Floats:
        return self._cdf(np.ceil(y * self._trials - 1e-6) - 1 if self._is_discrete else y)

    @quietly
    def quantile(self, probability: Values) -> Floats:
        values = self._scipy.ppf(probability, **self._parameters)
        return np.maximum(values, 0) / self._trials if self._is_discrete else values

    @quietly
    def draw(self, rng: np.random.Generator) -> Floats:
        valid = np.isfinite(self.mean())
        chosen = {name: np.broadcast_to(value, valid.shape)[valid] for name, value in self._parameters.items()}
        draws = np.full(valid.shape, np.nan)
        if valid.any():
            try:
                draws[valid] = self._scipy.rvs(**chosen, random_state=rng)
            except ValueError as error:
                raise GAMError(
                    "The predicted means are too large to draw responses. Predict nearer the data."
                ) from error
        return draws / self._trials

    @quietly
    def _cdf(self, y: Values) -> Floats:
        return self._scipy.cdf(y, **self._parameters)
