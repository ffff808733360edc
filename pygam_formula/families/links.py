"""Link functions η = g(μ), under R's names."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from pygam_formula.arguments import is_number
from pygam_formula.arrays import Bools, Floats
from pygam_formula.errors import GAMError, require_one_of

Values: TypeAlias = Floats | float
Range: TypeAlias = tuple[float, float]

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)

# A search tries predictors far out of range. They give a loss that is not finite, which is the only signal needed.
quietly = np.errstate(all="ignore")


def overlap(first: Range, second: Range) -> Range:
    return max(first[0], second[0]), min(first[1], second[1])


def softplus(x: Floats) -> Floats:
    """log(1 + eˣ), several times quicker than by NumPy's ``logaddexp``."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


class Link(ABC):
    """A link function g, which takes a mean μ to its linear predictor η."""

    def __repr__(self) -> str:
        return self.name

    @property
    @abstractmethod
    def name(self) -> str:
        """R's name for it, such as "logit"."""

    @abstractmethod
    def link(self, mu: Floats) -> Floats:
        """g(μ)."""

    @abstractmethod
    def inverse(self, eta: Floats) -> Floats:
        """μ = g⁻¹(η)."""

    @abstractmethod
    def mu_eta(self, eta: Floats) -> Floats:
        """μ′ = dμ/dη."""

    @abstractmethod
    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        """μ″/μ′ and μ‴/μ′, which stay accurate where the derivatives themselves underflow."""

    def complement(self, eta: Floats) -> Floats:
        """1 − μ, without cancellation where μ is a probability."""
        return 1 - self.inverse(eta)

    def admits(self, eta: Floats) -> Bools | bool:
        """Where η is in the link's range."""
        return True

    @property
    def has_mean_over_normal(self) -> bool:
        """Whether μ has an expectation where η is normal."""
        return True

    @property
    def mean_range(self) -> Range:
        """The means that it can give."""
        return REAL

    @quietly
    def eta_range(self, means: Range) -> Range:
        """The η that give means in this range."""
        if (means := overlap(means, self.mean_range)) == REAL:
            return REAL
        ends = np.sort(self.link(np.array(means)))
        # The Cauchy quantile of 0 is infinite, but rounds to −1e16.
        low, high = np.where(np.abs(ends) > 1e15, ends * np.inf, ends).tolist()
        return low, high

    def stopped(self, eta: Floats, moved: Floats) -> Floats:
        """A predictor that has moved from η, held back from any point that the mean cannot pass."""
        return moved

    def derivatives(self, eta: Floats) -> Iterator[Floats]:
        """μ, μ′, μ″ and μ‴, each worked out when it is asked for."""
        yield self.inverse(eta)
        yield (slope := self.mu_eta(eta))
        for ratio in self.derivative_ratios(eta):
            yield slope * ratio


@dataclass(frozen=True, repr=False)
class IdentityLink(Link):
    """η = μ."""

    name = "identity"

    def link(self, mu: Floats) -> Floats:
        return mu

    def inverse(self, eta: Floats) -> Floats:
        return eta

    def mu_eta(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        return 0.0, 0.0


@dataclass(frozen=True, repr=False)
class LogLink(Link):
    """η = log μ."""

    name = "log"
    mean_range = POSITIVE

    @quietly
    def link(self, mu: Floats) -> Floats:
        return np.log(mu)

    @quietly
    def inverse(self, eta: Floats) -> Floats:
        return np.exp(np.maximum(eta, -200.0))  # so that μ³ does not underflow

    def mu_eta(self, eta: Floats) -> Floats:
        return self.inverse(eta)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        return 1.0, 1.0


@dataclass(frozen=True, repr=False)
class PowerLink(Link):
    """η = μ^exponent."""

    exponent: float

    def __repr__(self) -> str:
        return self.name if self.name in LINKS else f"power({self.exponent!r})"

    @property
    def name(self) -> str:
        return {0.5: "sqrt", -1.0: "inverse", -2.0: "1/mu^2"}.get(self.exponent, f"mu^{round(self.exponent, 3):g}")

    @property
    def has_mean_over_normal(self) -> bool:
        return self.name == "sqrt"

    @quietly
    def link(self, mu: Floats) -> Floats:
        return mu**self.exponent

    @quietly
    def inverse(self, eta: Floats) -> Floats:
        return eta ** (1 / self.exponent)

    @quietly
    def mu_eta(self, eta: Floats) -> Floats:
        return self.inverse(eta) / (self.exponent * eta)

    @quietly
    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        second = (1 / self.exponent - 1) / eta
        return second, second * (1 / self.exponent - 2) / eta

    def admits(self, eta: Floats) -> Bools | bool:
        return self.exponent == -1 or eta > 0

    @property
    def mean_range(self) -> Range:
        return REAL if self.exponent == -1 else POSITIVE

    def stopped(self, eta: Floats, moved: Floats) -> Floats:
        return np.where(moved * eta <= 0, np.copysign(0.0, eta), moved)


@dataclass(frozen=True, repr=False)
class LogitLink(Link):
    """η = log(μ / (1 − μ))."""

    name = "logit"
    mean_range = UNIT

    def link(self, mu: Floats) -> Floats:
        return special.logit(mu)

    def inverse(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(-np.maximum(eta, -690.0)))

    def complement(self, eta: Floats) -> Floats:
        return self.inverse(-eta)

    def mu_eta(self, eta: Floats) -> Floats:
        smaller = self.inverse(-np.abs(eta))
        return smaller * (1 - smaller)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        return -np.tanh(eta / 2), 1 - 6 * self.mu_eta(eta)


@dataclass(frozen=True, repr=False)
class ProbitLink(Link):
    """η = Φ⁻¹(μ), where Φ is the standard normal distribution function."""

    name = "probit"
    mean_range = UNIT

    def link(self, mu: Floats) -> Floats:
        return special.ndtri(mu)

    def inverse(self, eta: Floats) -> Floats:
        return special.ndtr(self._within_range(eta))

    def complement(self, eta: Floats) -> Floats:
        return self.inverse(-eta)

    def mu_eta(self, eta: Floats) -> Floats:
        return np.exp(-(self._within_range(eta) ** 2) / 2) / np.sqrt(2 * np.pi)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        eta = self._within_range(eta)
        return -eta, eta**2 - 1

    @staticmethod
    def _within_range(eta: Floats) -> Floats:
        return np.clip(eta, -37.0, 37.0)  # a tail probability of 1e-299


@dataclass(frozen=True, repr=False)
class CloglogLink(Link):
    """η = log(−log(1 − μ)), the complementary log-log."""

    name = "cloglog"
    mean_range = UNIT

    @quietly
    def link(self, mu: Floats) -> Floats:
        return np.log(-np.log1p(-mu))

    def inverse(self, eta: Floats) -> Floats:
        return -np.expm1(-self._hazard(eta))

    def complement(self, eta: Floats) -> Floats:
        return np.exp(-self._hazard(eta))

    def mu_eta(self, eta: Floats) -> Floats:
        hazard = self._hazard(eta)
        return hazard * np.exp(-hazard)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        hazard = self._hazard(eta)
        return 1 - hazard, (1 - hazard) ** 2 - hazard

    @staticmethod
    def _hazard(eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -690.0, 6.5))  # tail probabilities of 1e-300 and 1e-289


@dataclass(frozen=True, repr=False)
class CauchitLink(Link):
    """η = tan(π(μ − ½)), the quantile function of the Cauchy distribution."""

    name = "cauchit"
    mean_range = UNIT

    def link(self, mu: Floats) -> Floats:
        return np.tan(np.pi * (mu - 0.5))

    def inverse(self, eta: Floats) -> Floats:
        return np.arctan2(1, -eta) / np.pi

    def complement(self, eta: Floats) -> Floats:
        return self.inverse(-eta)

    def mu_eta(self, eta: Floats) -> Floats:
        return 1 / (np.pi * (1 + eta**2))

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        denominator = 1 + eta**2
        return -2 * eta / denominator, (6 * eta**2 - 2) / denominator**2


IDENTITY, LOG, LOGIT, CLOGLOG = IdentityLink(), LogLink(), LogitLink(), CloglogLink()
LINKS: dict[str, Link] = {
    link.name: link
    for link in (IDENTITY, LOG, LOGIT, ProbitLink(), CLOGLOG, CauchitLink(), *map(PowerLink, (0.5, -1.0, -2.0)))
}
PROBABILITY_LINKS = ("logit", "probit", "cloglog", "cauchit")


def power(exponent: float = 1.0) -> Link:
    """The link η = μ^exponent, which is the log link at 0.

    Args:
        exponent: A number that is 0 or more.

    Returns:
        The link, to give to an exponential family.

    Raises:
        GAMError: If the exponent is negative.

    Example:
        >>> from pygam_formula import families
        >>> families.Gamma(link=families.power(0.25))
        Gamma(link=power(0.25))
    """
    if not is_number(exponent) or exponent < 0:
        raise GAMError(f'power() needs a number that is 0 or more, not {exponent!r}. For 1/μ, use link="inverse".')
    return {0.0: LOG, 1.0: IDENTITY}.get(exponent, PowerLink(float(exponent)))


def resolve_link(link: str | Link, family: str, allowed: Sequence[str] | None = None) -> Link:
    """The link of this name. Like R's, the exponential families take any link; the others list theirs."""
    if isinstance(link, Link) and (allowed is None or link.name in allowed):
        return link
    require_one_of(f"The link of {family}", link_name(link), allowed or LINKS)
    return LINKS[link_name(link)]


def link_name(link: str | Link) -> str:
    return link.name if isinstance(link, Link) else str(link).strip().lower()
