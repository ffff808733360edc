"""The Tweedie families: amounts with exact zeros, and the variance φμᵖ for 1 < p < 2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Bools, Floats
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.exponential.base import ExponentialFamily, vanished_means
from pygam_formula.families.exponential.gamma import GammaFamily
from pygam_formula.families.exponential.variance_functions import PowerVariance, Variance
from pygam_formula.families.extended.base import ThetaFamily, constants
from pygam_formula.families.extended.tweedie_series import CompoundPoisson, saturated_log_density, smooth_width
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import POSITIVE, Link, Values, quietly, resolve_link
from pygam_formula.families.options import fixed_or_start, unless
from pygam_formula.families.response import Response, non_negative


@dataclass(frozen=True, repr=False)
class EstimatedTweedie(ThetaFamily):
    """A Poisson number of gamma amounts, whose sum has the mean μ and the variance φμᵖ.

    The search works with the logit of p's place between ``lowest`` and ``highest``.
    """

    lowest: float = 1.01
    highest: float = 1.99

    name = "tw"
    support = non_negative
    mean_range = POSITIVE
    default_links = ("log",)
    _bounds = ((-16.0, 16.0),)
    _long_name = "Tweedie"
    known_scale = None

    def _arguments(self) -> dict[str, object]:
        limits = {"a": unless(self.lowest, 1.01), "b": unless(self.highest, 1.99)}
        return {**super()._arguments(), **limits}

    def title(self, theta: Floats) -> str:
        return super().title(theta).replace("(", "(p=")

    def start(self, response: Response) -> Floats:
        return self.link.link(response.y + (response.average or 1.0) / 10)[None]

    def _guess(self, response: Response) -> Sequence[float]:
        return [(self.lowest + self.highest) / 2]

    def _theta_of(self, parameters: Sequence[float]) -> Floats:
        return np.log([(p - self.lowest) / (self.highest - p) for p in parameters])

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        return constants(self.fixed) or [self.lowest + (self.highest - self.lowest) / (1 + jets.exp(-theta[0]))]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        return half_deviance(response, jets.log_through(self.link, eta[0]), self._parameters(theta)[0])

    def _saturated_log_density(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        return saturated_log_density(y, self._parameters(theta)[0], log_scale)

    def _tally(self, response: Response, theta: Floats) -> tuple[Floats, Floats]:
        return response.condensed_tally(smooth_width(self.natural_theta(theta)[0]))

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        return vanished_means(response, self.link.inverse(eta[0]))

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return CompoundPoisson(self.mean(eta, theta), self.natural_theta(theta)[0], scale)


@dataclass(frozen=True, repr=False)
class KnownTweedie(ExponentialFamily):
    """The Tweedie distribution with p known, which is an exponential family with V = μᵖ."""

    p: float

    name = "Tweedie"
    support = non_negative
    default_links = ("log",)
    known_scale = None

    def _arguments(self) -> dict[str, object]:
        return {"p": self.p, **super()._arguments()}

    @property
    def variance_function(self) -> Variance:
        return PowerVariance(self.p)

    def title(self, theta: Floats) -> str:
        return f"Tweedie({self.p:.10g})"

    def natural_theta(self, theta: Floats) -> Floats:
        return np.array([self.p])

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


def half_deviance(response: Response, log_mu: Jet, p: Jet) -> Jet:
    """y^(2−p) / ((1 − p)(2 − p)) − y μ^(1−p) / (1 − p) + μ^(2−p) / (2 − p)."""
    at_y = jets.exp((1 - p) * response.log_y) / ((1 - p) * (2 - p))
    return jets.exp((2 - p) * log_mu) / (2 - p) + response.y * (at_y + jets.exp((1 - p) * log_mu) / (p - 1))


def tw(theta: float | None = None, link: str | Link = "log", a: float = 1.01, b: float = 1.99) -> EstimatedTweedie:
    """Amounts with exact zeros, and the variance φμᵖ for an estimated power p.

    Args:
        theta: Positive to fix p; negative to start its search from that size. By default it is estimated.
        link: ``"log"``, ``"identity"``, ``"inverse"`` or ``"sqrt"``.
        a: The lower limit of p, above 1.
        b: The upper limit of p, below 2.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("O3 ~ temp", data, families.tw(theta=1.5))
        >>> model.theta
        array([1.5])
    """
    lowest = checked_number("a of tw", a, above=1, below=2)
    highest = checked_number("b of tw", b, above=lowest, below=2)
    fixed, initial = fixed_or_start(theta, "tw", 1)
    for p in fixed + initial:
        checked_number("The size of theta of tw", p, above=lowest, below=highest)
    link = resolve_link(link, "tw", ("log", "identity", "inverse", "sqrt"))
    return EstimatedTweedie(link, fixed, initial, lowest, highest)


def Tweedie(p: float, link: str | Link = "log") -> KnownTweedie | GammaFamily:
    """Amounts with exact zeros, and the variance φμᵖ for a known power p.

    Args:
        p: Above 1, and at most 2, which is the gamma distribution.
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("O3 ~ temp", data, families.Tweedie(1.5))
        >>> model.family
        Tweedie(p=1.5)
    """
    if checked_number("p of Tweedie", p) == 2:
        return GammaFamily(resolve_link(link, "Tweedie"))
    return KnownTweedie(resolve_link(link, "Tweedie"), checked_number("p of Tweedie", p, above=1, below=2))
