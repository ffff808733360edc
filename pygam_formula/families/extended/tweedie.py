"""The Tweedie families: amounts with exact zeros, and the variance φμᵖ for 1 < p < 2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.exponential.gamma import GammaFamily
from pygam_formula.families.exponential.variance_functions import PowerVariance, Variance
from pygam_formula.families.extended.base import OnePredictorFamily, constants
from pygam_formula.families.extended.tweedie_series import CompoundPoisson, saturated_log_density
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.options import fixed_or_start, number
from pygam_formula.families.response import Response, non_negative


@dataclass(frozen=True)
class EstimatedTweedie(OnePredictorFamily):
    """The search works with the logit of p's place between ``lowest`` and ``highest``."""

    fixed: tuple[float, ...] = ()
    initial: tuple[float, ...] = ()
    lowest: float = 1.01
    highest: float = 1.99

    name = "tw"
    _long_name = "Tweedie"
    known_scale = None

    def title(self, theta: Floats) -> str:
        return super().title(theta).replace("(", "(p=")

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(non_negative(column, label, self.name), weights)

    def start(self, response: Response) -> Floats:
        return self.link.link(response.y + (response.average or 1.0) / 10)[None]

    def start_theta(self, response: Response) -> Floats:
        if self.fixed:
            return np.empty(0)
        return np.log([(p - self.lowest) / (self.highest - p) for p in self.initial] or [1.0])

    def theta_bounds(self) -> tuple[Floats, Floats]:
        return super().theta_bounds() if self.fixed else (np.array([-16.0]), np.array([16.0]))

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        return constants(self.fixed) or [self.lowest + (self.highest - self.lowest) / (1 + jets.exp(-theta[0]))]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        (p,), y = self._parameters(theta), response.y
        log_mu = jets.log_through(self.link, eta[0])
        at_y = jets.exp((1 - p) * response.log_y) / ((1 - p) * (2 - p))
        return jets.exp((2 - p) * log_mu) / (2 - p) + y * (at_y + jets.exp((1 - p) * log_mu) / (p - 1))

    def _peak(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        return saturated_log_density(y, self._parameters(theta)[0], log_scale)

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return CompoundPoisson(self.mean(eta, theta), self.natural_theta(theta)[0], scale)


@dataclass(frozen=True)
class KnownTweedie(ExponentialFamily):
    """With p known it is an exponential family."""

    p: float

    name = "Tweedie"
    known_scale = None

    @property
    def variance_function(self) -> Variance:
        return PowerVariance(self.p)

    def title(self, theta: Floats) -> str:
        return f"Tweedie({self.p:.10g})"

    def natural_theta(self, theta: Floats) -> Floats:
        return np.array([self.p])

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(non_negative(column, label, self.name), weights)

    def start(self, response: Response) -> Floats:
        return self._likelihood.start(response)

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return self._likelihood.saturated(response, theta, scale)

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return self._likelihood.log_likelihood(response, eta, theta, scale)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return CompoundPoisson(self.mean(eta, theta), self.p, np.divide(scale, weights))

    @property
    def _likelihood(self) -> EstimatedTweedie:
        return EstimatedTweedie(self.link, (self.p,))


def tw(theta: float | None = None, link: str | Link = "log", a: float = 1.01, b: float = 1.99) -> EstimatedTweedie:
    """Amounts with exact zeros. The power p is estimated between a and b, unless a positive theta fixes it."""
    lowest = number(a, "a of tw", 1, 2)
    highest = number(b, "b of tw", lowest, 2)
    fixed, initial = fixed_or_start(theta, "tw", 1)
    for p in fixed + initial:
        number(p, "The size of theta of tw", lowest, highest)
    link = resolve_link(link, "tw", ("log", "identity", "inverse", "sqrt"))
    return EstimatedTweedie(link, fixed, initial, lowest, highest)


def Tweedie(p: float, link: str | Link = "log") -> KnownTweedie | GammaFamily:
    """Amounts with exact zeros and a known power p, above 1 and at most 2 (the gamma distribution)."""
    if number(p, "p of Tweedie") == 2:
        return GammaFamily(resolve_link(link, "Tweedie"))
    return KnownTweedie(resolve_link(link, "Tweedie"), number(p, "p of Tweedie", 1, 2))
