"""The negative binomial: counts with the variance μ + μ²/θ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.poisson import Poisson, saturated_poisson
from pygam_formula.families.exponential.variance_functions import NegativeBinomialVariance, Variance
from pygam_formula.families.extended.base import ThetaFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import POSITIVE, Link, Values, quietly, resolve_link
from pygam_formula.families.options import fixed_or_start
from pygam_formula.families.response import Response, counts

_LINKS = ("log", "identity", "sqrt")


@dataclass(frozen=True, repr=False)
class NegativeBinomial(ThetaFamily):
    """A Poisson count whose mean is gamma with the mean μ and the shape θ. The search works with log θ."""

    name = "nb"
    support = counts
    is_count = True
    mean_range = POSITIVE
    default_links = ("log",)
    _bounds = ((-14.0, 32.0),)
    _long_name = "Negative Binomial"
    has_working_model = True

    def start(self, response: Response) -> Floats:
        return self.link.link(response.y + 1 / 6)[None]

    def _guess(self, response: Response) -> Sequence[float]:
        return [1.0]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        y, total = response.y, self._parameters(theta)[0] + response.y
        log_ratio = jets.log_through(self.link, eta[0]) - response.log_y
        return total * jets.log1p((jets.through(self.link, eta[0]) - y) / total) - y * log_ratio

    def _saturated_log_density(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        return _saturated_log_density(y, self._parameters(theta)[0])

    def unit_variance(self, eta: Floats, theta: Floats) -> Floats:
        return NegativeBinomialVariance(self.natural_theta(theta)[0]).value(self.mean(eta, theta))

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return _distribution(self.mean(eta, theta), self.natural_theta(theta)[0])


@dataclass(frozen=True, repr=False)
class KnownNegativeBinomial(Poisson):
    """The negative binomial with θ known, which is an exponential family with V = μ + μ²/θ."""

    theta: float

    name = "negbin"

    def _arguments(self) -> dict[str, object]:
        return {"theta": self.theta, **super()._arguments()}

    @property
    def variance_function(self) -> Variance:
        return NegativeBinomialVariance(self.theta)

    def title(self, theta: Floats) -> str:
        return f"Negative Binomial({round(self.theta, 3):.10g})"

    def natural_theta(self, theta: Floats) -> Floats:
        return np.array([self.theta])

    def _saturated_log_density(self, y: Floats) -> Floats:
        return _saturated_log_density(y, Jet(self.theta)).value

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return _distribution(self.mean(eta, theta), self.theta)


def _saturated_log_density(y: Floats, size: Jet) -> Jet:
    """The log-probability of y where μ = y, as a correction to Poisson's that vanishes as θ grows."""
    correction = jets.stirling_error(size + y) - jets.stirling_error(size) - jets.log1p(y / size) / 2
    return correction + saturated_poisson(y)


@quietly
def _distribution(mu: Floats, size: float) -> Distribution:
    size_held = np.minimum(size, 1e8 * mu)  # beyond which it is Poisson's, and p would round to 1
    return Standard("nbinom", n=size_held, p=size_held / (size_held + mu))


def nb(theta: float | None = None, link: str | Link = "log") -> NegativeBinomial:
    """Overdispersed counts, with the variance μ + μ²/θ.

    Args:
        theta: Positive to fix θ; negative to start its search from that size. By default it is estimated.
        link: ``"log"``, ``"identity"`` or ``"sqrt"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.nb(theta=20))
        >>> model.theta
        array([20.])
    """
    return NegativeBinomial(resolve_link(link, "nb", _LINKS), *fixed_or_start(theta, "nb", 1))


def negbin(theta: float, link: str | Link = "log") -> KnownNegativeBinomial:
    """Overdispersed counts, with the variance μ + μ²/θ for a known θ.

    Args:
        theta: θ, which must be positive.
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.negbin(20))
        >>> model.family
        negbin(theta=20)
    """
    return KnownNegativeBinomial(resolve_link(link, "negbin"), checked_number("theta of negbin", theta, above=0))
