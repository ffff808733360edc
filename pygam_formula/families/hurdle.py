"""What the zero-inflated (hurdle) Poisson families, ziP and ziplss, share.

A count is present with the probability 1 − exp(−e^ζ), and is then Poisson with the rate e^γ, truncated to exclude 0.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import DataError
from pygam_formula.families import jets
from pygam_formula.families.base import NO_DEVIANCE
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.poisson import saturated_poisson
from pygam_formula.families.extended.base import ExtendedFamily, constants, row_minima
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import CLOGLOG, LOG, POSITIVE, Values, quietly
from pygam_formula.families.response import Response, are_whole, non_negative, require


class Hurdle(ExtendedFamily):
    """P(0) = exp(−e^ζ); the rest of the probability goes to a Poisson(e^γ) count that is not 0."""

    mean_range = POSITIVE
    link_of_mean = None
    is_count = True
    has_r_squared = False

    @abstractmethod
    def _stages(self, eta: list[Jet], theta: list[Jet]) -> tuple[Jet, Jet]:
        """γ and ζ."""

    def adapted_to(self, column: Column, label: str) -> Self:
        y = non_negative(column, label, self.name)
        if y.max() == 1 and np.array_equal(np.unique(y), [0, 1]):
            raise DataError(
                f"The {self.name} family learns the rate from counts above 1, but all {len(y):,} values of {label!r} "
                "are 0 or 1. Use the family binomial or poisson."
            )
        return self

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        y = non_negative(column, label, self.name)
        require(are_whole(y), y, label, self.name, "whole numbers", "The family tw suits amounts with exact zeros.")
        return Response.of(np.round(y), weights)

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        log_rate, presence = self._stages(eta, theta)
        present = truncated_loss(response, log_rate) - _log_nonzero(presence)
        return jets.where(response.y > 0, present, jets.exp(presence))

    def _saturated_log_density(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        return Jet(saturated_poisson(y))

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        log_rate, presence = self._stages(eta, theta)
        return [jets.exp(log_rate - _log_nonzero(log_rate) + _log_nonzero(presence))]

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        """Also where the rate has run off to 0, as it does wherever no count exceeds 1."""
        return super().on_edge(response, eta, deviances) | ((response.y > 0) & (eta[0] < np.log(NO_DEVIANCE)))

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        log_rate, presence = self._stages(constants(eta), constants(theta))
        return HurdlePoisson(LOG.inverse(log_rate.value), CLOGLOG.inverse(presence.value), -np.exp(presence.value))


@jets.elementary
def _log_nonzero(x: Floats) -> Iterator[Floats]:
    """log(1 − exp(−eˣ)): the log of the probability that a Poisson count with the log rate x is not 0."""
    rate = np.exp(np.clip(x, -100, 6.5))
    yield np.log(-np.expm1(-rate)) + np.minimum(x + 100, 0)
    yield (first := rate / np.expm1(rate))
    yield (second := first * _shortfall(rate, first))
    yield second * (1 - rate - 2 * first) - first * rate


def _shortfall(rate: Floats, ratio: Floats) -> Floats:
    """1 − λ − λ/(e^λ − 1), given the last term."""
    return np.where(rate < 1e-4, -rate * (0.5 + rate / 12), 1 - rate - ratio)


def truncated_loss(response: Response, log_rate: Jet) -> Jet:
    """The loss of a Poisson count that is known not to be 0."""
    return (response.log_y - log_rate) * response.y + (jets.exp(log_rate) - response.y) + _log_nonzero(log_rate)


def truncated_moments(rate: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a Poisson count that is known not to be 0."""
    ratio = rate / np.expm1(rate)
    return rate + ratio, (rate + ratio) * np.where(rate < 1e-4, rate * (0.5 - rate / 12), 1 - ratio)


def saturated_loss(response: Response, loss: Callable[[Response, Jet], Jet]) -> Floats:
    """Each row's least loss over γ, found once for each distinct count. A zero can be made certain."""
    values, positions = np.unique(response.y, return_inverse=True)
    counts = Response.of(np.maximum(values, 1), None)
    return (row_minima(lambda log_rate: loss(counts, log_rate), counts.log_y)[1] * (values > 0))[positions]


def start_log_rate(response: Response) -> Floats:
    """Zeros say little about the rate, so they start at the typical rate of the other rows."""
    present = response.y > 0
    log_rate = np.log(np.maximum(response.y - 0.5, 0.5))
    return np.where(present, log_rate, log_rate[present].mean() if present.any() else 0.0)


def start_presence(response: Response) -> float:
    """The ζ that gives the observed proportion of positive counts."""
    return float(CLOGLOG.link((np.count_nonzero(response.y) + np.array(0.5)) / (len(response.y) + 1)))


@dataclass(frozen=True, eq=False)
class HurdlePoisson(Distribution):
    """A count that is positive with the probability ``presence``, and is then Poisson, truncated to exclude 0."""

    rate: Floats
    presence: Floats
    log_absence: Floats  # which keeps its digits where the presence rounds to 1

    is_discrete = True

    @quietly
    def mean(self) -> Floats:
        return self.presence * truncated_moments(self.rate)[0]

    @quietly
    def variance(self) -> Floats:
        mean, variance = truncated_moments(self.rate)
        return self.presence * (variance + (1 - self.presence) * mean**2)

    @quietly
    def cdf(self, y: Values) -> Floats:
        above = special.pdtrc(np.floor(np.maximum(y, 0)), self.rate) / -np.expm1(-self.rate)
        return (1 - self.presence * above) * (np.asarray(y) >= 0)

    @quietly
    def log_tails(self, y: Values, below: bool = False) -> Floats:
        last = np.ceil(y) - 1 if below else np.floor(y)
        lower, upper = Standard("poisson", mu=self.rate).log_tails(last)
        log_share = np.log(np.expm1(self.log_absence) / np.expm1(-self.rate))
        positive = np.where(last > 0, lower + np.log(-np.expm1(-self.rate - lower)), -np.inf)
        lower = np.logaddexp(self.log_absence, log_share + positive)
        return np.stack([np.where(last < 0, -np.inf, lower), np.where(last < 0, 0.0, log_share + upper)])

    @quietly
    def quantile(self, probability: Values) -> Floats:
        above = (1 - probability) / self.presence
        rate = np.maximum(self.rate, 1e-10)  # smaller ones give nothing but 1 as well
        counts = Standard("poisson", mu=rate).quantile(1 + np.minimum(above, 1) * np.expm1(-rate))
        return np.where(above >= 1, 0.0, np.maximum(counts, 1))
