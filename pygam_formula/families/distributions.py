"""The distribution of a response given its predictors: what intervals, draws and quantile residuals are made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.errors import GAMError
from pygam_formula.families.links import Values, quietly

# Beyond this, one less a probability has lost too many digits to stand for the other tail.
FAR_TAIL = 1e-6
_UNDERFLOW = 1e-290


class Distribution:
    """One distribution for each row. Arguments broadcast against the rows; rows with invalid parameters give NaN."""

    @property
    def is_discrete(self) -> bool:
        """Whether its values are whole numbers."""
        return False

    def mean(self) -> Floats:
        raise self._undefined()

    def variance(self) -> Floats:
        raise self._undefined()

    def cdf(self, y: Values) -> Floats:
        """P(Y ≤ y)."""
        raise self._undefined()

    def cdf_below(self, y: Values) -> Floats:
        """P(Y < y)."""
        return self.cdf(np.ceil(y) - 1 if self.is_discrete else y)

    def log_tails(self, y: Values, below: bool = False) -> Floats:
        """The logs of P(Y ≤ y), or if ``below`` of P(Y < y), and of the rest. Each is accurate however small."""
        raise self._undefined()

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
        return self._cdf(self._last(y, below=False))

    def cdf_below(self, y: Values) -> Floats:
        return self._cdf(self._last(y, below=True))

    @quietly
    def log_tails(self, y: Values, below: bool = False) -> Floats:
        last = self._last(y, below)
        lower = self._cdf(last)
        tails = np.stack([lower, 1 - lower])
        last, *values = np.broadcast_arrays(last, *self._parameters.values())

        def at(rows: Bools) -> dict[str, Floats]:
            return {name: each[rows] for name, each in zip(self._parameters, values, strict=True)}

        if (far := tails[1] < FAR_TAIL).any():
            tails[1, far] = self._scipy.sf(last[far], **at(far))
        logs = np.log(tails)
        for side, lost in enumerate((tails < _UNDERFLOW) & np.isfinite(last)):
            if lost.any():
                logs[side, lost] = self._log_remote_tail(last[lost], side, at(lost))
        return logs

    def _log_remote_tail(self, y: Floats, side: int, parameters: dict[str, Floats]) -> Floats:
        """Where a tail underflows, the density falls off geometrically, which gives its sum or its integral."""
        if self._is_discrete:
            first, second = self._scipy.logpmf([y + 1, y + 2] if side else [y, y - 1], **parameters)
            tail = first - np.log(-np.expm1(second - first))
        else:
            landmarks = np.stack(
                np.broadcast_arrays(*self._scipy.support(**parameters), self._scipy.mean(**parameters))
            )
            step = np.nanmin(np.abs(y - landmarks), axis=0) / 100
            before, first, after = self._scipy.logpdf([y - step, y, y + step], **parameters)
            tail = first - np.log(np.abs(after - before) / (2 * step))
        return np.where(np.isnan(tail), -np.inf, np.minimum(tail, np.log(_UNDERFLOW)))

    def _last(self, y: Values, below: bool) -> Values:
        """The greatest count up to y, or below it."""
        if not self._is_discrete:
            return y
        return np.ceil(y * self._trials - 1e-6) - 1 if below else np.floor(y * self._trials + 1e-6)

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
                raise too_large_to_draw() from error
        return draws / self._trials

    @quietly
    def _cdf(self, y: Values) -> Floats:
        return self._scipy.cdf(y, **self._parameters)


def too_large_to_draw() -> GAMError:
    return GAMError(
        "Some means are too large to draw responses. Predict nearer the data; or, if a level has only zeros and so "
        "a huge standard error, merge it with another or make its factor a random effect."
    )
