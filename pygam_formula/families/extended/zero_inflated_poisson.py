"""Zero-inflated (hurdle) Poisson families.

A count is present with the probability 1 − exp(−e^ζ), and is then Poisson with the rate e^γ, truncated to exclude 0.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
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
from pygam_formula.families.extended.base import ExtendedFamily, OnePredictorFamily, constants, row_minima
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import CLOGLOG, IDENTITY, LOG, Link, Values, quietly, resolve_link
from pygam_formula.families.options import link_names, number, several
from pygam_formula.families.response import Response, is_whole, non_negative, require

# Rows of zeros may leave the rate free to run off. No count is this large, and beyond it their information overflows.
_HIGHEST_LOG_RATE = 40.0


class Hurdle(ExtendedFamily):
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
        require(is_whole(y), y, label, self.name, "whole numbers", "The family tw suits amounts with exact zeros.")
        return Response.of(np.round(y), weights)

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        log_rate, presence = self._stages(eta, theta)
        present = _truncated_loss(response, log_rate) - _log_nonzero(presence)
        return jets.where(response.y > 0, present, jets.exp(presence))

    def _peak(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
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
        return HurdlePoisson(LOG.inverse(log_rate.value), CLOGLOG.inverse(presence.value))


@dataclass(frozen=True)
class LinkedHurdle(Hurdle, OnePredictorFamily):
    """One predictor γ, with ζ = θ₁ + (least_slope + e^θ₂) γ."""

    fixed: tuple[float, ...] = ()
    least_slope: float = 0.0

    name = "ziP"
    _long_name = "Zero inflated Poisson"

    def start(self, response: Response) -> Floats:
        return _start_log_rate(response)[None]

    def start_theta(self, response: Response) -> Floats:
        if self.fixed:
            return np.empty(0)
        return np.array([_start_presence(response) - (self.least_slope + 1) * _start_log_rate(response).mean(), 0.0])

    def theta_bounds(self) -> tuple[Floats, Floats]:
        return super().theta_bounds() if self.fixed else (np.array([-1e4, -16.0]), np.array([1e4, 7.0]))

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        intercept, log_slope = constants(self.fixed) or theta
        return [intercept, self.least_slope + jets.exp(log_slope)]

    def _stages(self, eta: list[Jet], theta: list[Jet]) -> tuple[Jet, Jet]:
        intercept, slope = self._parameters(theta)
        return eta[0], intercept + slope * eta[0]

    def _precision(self, eta: Floats, theta: Floats) -> Floats:
        intercept, slope = self.natural_theta(theta)
        presence = intercept + slope * eta[0]
        share, change = CLOGLOG.inverse(presence), CLOGLOG.slope(presence)
        of_presence = slope**2 * (change / share) * (change / CLOGLOG.complement(presence))
        return of_presence + share * _truncated_moments(LOG.inverse(np.minimum(eta[0], _HIGHEST_LOG_RATE)))[1]

    def _least_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return _least_for_counts(response, lambda counts, log_rate: self._loss(counts, [log_rate], constants(theta)))


@dataclass(frozen=True)
class TwoStageHurdle(Hurdle):
    """A predictor each for γ and ζ."""

    name = "ziplss"
    links = (IDENTITY, IDENTITY)

    def start(self, response: Response) -> Floats:
        return np.array([_start_log_rate(response), np.full(len(response.y), _start_presence(response))])

    def _stages(self, eta: list[Jet], theta: list[Jet]) -> tuple[Jet, Jet]:
        return eta[0], eta[1]

    def _least_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return _least_for_counts(response, _truncated_loss)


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


def _truncated_loss(response: Response, log_rate: Jet) -> Jet:
    return (response.log_y - log_rate) * response.y + (jets.exp(log_rate) - response.y) + _log_nonzero(log_rate)


def _truncated_moments(rate: Floats) -> tuple[Floats, Floats]:
    ratio = rate / np.expm1(rate)
    return rate + ratio, (rate + ratio) * np.where(rate < 1e-4, rate * (0.5 - rate / 12), 1 - ratio)


def _least_for_counts(response: Response, loss: Callable[[Response, Jet], Jet]) -> Floats:
    """Each row's least loss over γ, found once for each distinct count. A zero can be made certain."""
    values, positions = np.unique(response.y, return_inverse=True)
    counts = Response.of(np.maximum(values, 1), None)
    return (row_minima(lambda log_rate: loss(counts, log_rate), counts.log_y) * (values > 0))[positions]


def _start_log_rate(response: Response) -> Floats:
    """Zeros say little about the rate, so they start at the typical rate of the other rows."""
    present = response.y > 0
    log_rate = np.log(np.maximum(response.y - 0.5, 0.5))
    return np.where(present, log_rate, log_rate[present].mean() if present.any() else 0.0)


def _start_presence(response: Response) -> float:
    return float(CLOGLOG.link((np.count_nonzero(response.y) + np.array(0.5)) / (len(response.y) + 1)))


@dataclass(frozen=True, eq=False)
class HurdlePoisson(Distribution):
    rate: Floats
    presence: Floats

    @quietly
    def mean(self) -> Floats:
        return self.presence * _truncated_moments(self.rate)[0]

    @quietly
    def variance(self) -> Floats:
        mean, variance = _truncated_moments(self.rate)
        return self.presence * (variance + (1 - self.presence) * mean**2)

    @quietly
    def cdf(self, y: Values) -> Floats:
        above = special.pdtrc(np.floor(np.maximum(y, 0)), self.rate) / -np.expm1(-self.rate)
        return (1 - self.presence * above) * (np.asarray(y) >= 0)

    def cdf_below(self, y: Values) -> Floats:
        return self.cdf(np.ceil(y) - 1)

    @quietly
    def quantile(self, probability: Values) -> Floats:
        above = (1 - probability) / self.presence
        rate = np.maximum(self.rate, 1e-10)  # smaller ones give nothing but 1 as well
        counts = Standard("poisson", mu=rate).quantile(1 + np.minimum(above, 1) * np.expm1(-rate))
        return np.where(above >= 1, 0.0, np.maximum(counts, 1))


def ziP(theta: Sequence[float] | None = None, link: str | Link = "identity", b: float = 0) -> LinkedHurdle:
    """Counts with extra zeros, where presence follows the rate. theta fixes (θ₁, θ₂); the slope is b + exp(θ₂)."""
    fixed = () if theta is None else several(theta, "theta of ziP", 2)
    return LinkedHurdle(resolve_link(link, "ziP", ("identity",)), fixed, number(b, "b of ziP", 0, or_low=True))


def ziplss(link: Sequence[str | Link] = ("identity", "identity")) -> TwoStageHurdle:
    """Counts with extra zeros: one formula for the log rate, and one for the complementary log-log of presence."""
    link_names(link, "ziplss", ["identity"], ["identity"])
    return TwoStageHurdle()
