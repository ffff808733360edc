"""Variance functions V(μ), each with the deviance that it implies: half of it is ∫ (y − t) / V(t) dt from μ to y."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.families.links import IDENTITY, LOG, LOGIT, Link, PowerLink, Values
from pygam_formula.families.response import Response


class Variance(ABC):
    """How the variance of a response depends on its mean."""

    @property
    def canonical_link(self) -> Link | None:
        return None

    @property
    def mean_range(self) -> tuple[float, float]:
        """The means at which it is a variance."""
        return 0.0, np.inf

    @abstractmethod
    def value(self, mu: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, mu: Floats) -> tuple[Values, Values]:
        """V′ and V″."""

    @abstractmethod
    def half_deviance(self, response: Response, eta: Floats, link: Link, mu: Floats) -> Floats:
        """A new array, unweighted, and not finite where μ is out of range."""

    def error_and_value(self, y: Floats, eta: Floats, link: Link, mu: Floats) -> tuple[Floats, Floats]:
        """μ − y and V(μ)."""
        return mu - y, self.value(mu)


@dataclass(frozen=True)
class PowerVariance(Variance):
    """V = μ^power: Gaussian at 0, Poisson at 1, gamma at 2, inverse Gaussian at 3."""

    power: float

    @property
    def canonical_link(self) -> Link:
        return {0.0: IDENTITY, 1.0: LOG}.get(self.power, PowerLink(1.0 - self.power))

    @property
    def mean_range(self) -> tuple[float, float]:
        return 0.0 if self.power else -np.inf, np.inf

    def value(self, mu: Floats) -> Floats:
        return mu**self.power

    def derivatives(self, mu: Floats) -> tuple[Values, Values]:
        if self.power in (0, 1):
            return self.power, 0.0
        second = self.power * mu ** (self.power - 2)
        return second * mu, second * (self.power - 1)

    def half_deviance(self, response: Response, eta: Floats, link: Link, mu: Floats) -> Floats:
        y, p = response.y, self.power
        if p == 0:
            return (y - mu) ** 2 / 2
        if p == 3:
            return np.where(mu > 0, (y / mu - 1) ** 2 / (2 * y), np.inf)
        log_ratio = response.log_y - (eta if link == LOG else np.log(mu))
        if p == 1:
            log_ratio -= 1
            log_ratio *= y
            log_ratio += mu
            return log_ratio
        if p == 2:
            return y / mu - 1 - log_ratio
        # Box-Cox transforms of y/μ in place of differences of powers, which cancel as p nears 1 or 2.
        inner = y / mu * np.expm1((1 - p) * log_ratio) / (1 - p) - np.expm1((2 - p) * log_ratio) / (2 - p)
        return mu ** (2 - p) * np.where(y > 0, inner, 1 / (2 - p))


@dataclass(frozen=True)
class BinomialVariance(Variance):
    """V = μ(1 − μ), with 1 − μ taken from the link so that both tails are accurate."""

    @property
    def canonical_link(self) -> Link:
        return LOGIT

    @property
    def mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def value(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def derivatives(self, mu: Floats) -> tuple[Values, Values]:
        return 1 - 2 * mu, -2.0

    def error_and_value(self, y: Floats, eta: Floats, link: Link, mu: Floats) -> tuple[Floats, Floats]:
        rest = link.complement(eta)
        return (1 - y) * mu - y * rest, mu * rest

    def half_deviance(self, response: Response, eta: Floats, link: Link, mu: Floats) -> Floats:
        y = response.y
        return self.less_entropy(response, (y - 1) * np.log(link.complement(eta)) - y * np.log(mu))

    @staticmethod
    def less_entropy(response: Response, cross_entropy: Floats) -> Floats:
        if not response.is_binary:
            cross_entropy += response.y * response.log_y - special.entr(1 - response.y)
        return cross_entropy


@dataclass(frozen=True)
class NegativeBinomialVariance(Variance):
    """V = μ + μ²/θ."""

    theta: float

    def value(self, mu: Floats) -> Floats:
        return mu + mu**2 / self.theta

    def derivatives(self, mu: Floats) -> tuple[Values, Values]:
        return 1 + 2 * mu / self.theta, 2 / self.theta

    def half_deviance(self, response: Response, eta: Floats, link: Link, mu: Floats) -> Floats:
        y, theta = response.y, self.theta
        return y * (response.log_y - np.log(mu)) + (y + theta) * np.log1p((mu - y) / (y + theta))
