"""Quasi-likelihoods (Wedderburn 1974): a mean and a variance φV(μ), with no distribution behind them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import require_one_of
from pygam_formula.families.distributions import Distribution, Moments, Standard
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.exponential.binomial import Binomial
from pygam_formula.families.exponential.gaussian import normal_saturated
from pygam_formula.families.exponential.variance_functions import BinomialVariance, PowerVariance, Variance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.options import unless
from pygam_formula.families.response import Response, non_negative, numbers, positive, proportions

# Each variance function under R's name, with the check of the responses for which its deviance is finite.
_VARIANCES = {
    "constant": (PowerVariance(0.0), numbers),
    "mu(1-mu)": (BinomialVariance(), proportions),
    "mu": (PowerVariance(1.0), non_negative),
    "mu^2": (PowerVariance(2.0), positive),
    "mu^3": (PowerVariance(3.0), positive),
}


class QuasiLikelihood(ExponentialFamily):
    """A family that states only the variance φV(μ) / weight."""

    has_likelihood = False

    @property
    def known_scale(self) -> None:
        return None

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        """The extended quasi-likelihood of Nelder and Pregibon (1987), without its constant."""
        return normal_saturated(response, scale)

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return np.full(len(response.y), np.nan)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        mu = self.mean(eta, theta)
        return Moments(self.name, mu, scale * self.variance(mu) / weights)

    def interval_distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values) -> Distribution:
        """The exponential family that has the same variance."""
        variance, mu, precision = self.variance_function, self.mean(eta, theta), weights / scale
        if not isinstance(variance, PowerVariance):
            is_binary = isinstance(self, Binomial) and self.classes  # whose weights are no trials
            trials = np.maximum(np.round(1 if is_binary else precision), 1)
            return Standard("binom", trials, n=trials, p=mu)
        if variance.power == 0:
            return Standard("norm", loc=mu, scale=precision**-0.5)
        if variance.power == 1:
            return Standard("poisson", precision, mu=mu * precision)
        if variance.power == 2:
            return Standard("gamma", a=precision, scale=mu / precision)
        return Standard("invgauss", mu=mu / precision, scale=precision)


@dataclass(frozen=True, repr=False)
class Quasi(QuasiLikelihood):
    """The variance φV(μ), for any of R's variance functions V."""

    variance_name: str = "constant"

    name = "quasi"
    default_links = ("identity",)

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "variance": unless(self.variance_name, type(self).variance_name)}

    @property
    def variance_function(self) -> Variance:
        return _VARIANCES[self.variance_name][0]

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(_VARIANCES[self.variance_name][1](column, label, self.name), weights)

    def _start_mean(self, response: Response) -> Floats:
        if self.variance_name == "constant":
            return response.y
        if self.variance_name == "mu(1-mu)":
            return (response.y + 0.5) / 2
        return response.y + (response.average or 1.0) / 10


@dataclass(frozen=True, repr=False)
class QuasiPoisson(Quasi):
    """The variance φμ."""

    variance_name: str = "mu"

    name = "quasipoisson"
    is_count = True
    default_links = ("log",)


@dataclass(frozen=True, repr=False)
class QuasiBinomial(QuasiLikelihood, Binomial):
    """The variance φμ(1 − μ) / trials."""

    name = "quasibinomial"

    def _expect_whole(self, successes: Floats, label: str) -> None:
        """Any proportion will do."""


def quasi(link: str | Link = "identity", variance: str = "constant") -> Quasi:
    """A quasi-likelihood with any link, and the variance φV(μ).

    Args:
        link: A name such as ``"log"``, or ``power(exponent)``.
        variance: V: ``"constant"``, ``"mu(1-mu)"``, ``"mu"``, ``"mu^2"`` or ``"mu^3"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.quasi("log", "mu^2"))
        >>> model.family
        quasi(link=log, variance="mu^2")
    """
    variance = variance.replace(" ", "") if isinstance(variance, str) else variance
    require_one_of("The variance of quasi", variance, _VARIANCES)
    return Quasi(resolve_link(link, "quasi"), variance)


def quasipoisson(link: str | Link = "log") -> QuasiPoisson:
    """Counts or amounts with the variance φμ.

    Args:
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.quasipoisson())
        >>> model.scale > 1
        True
    """
    return QuasiPoisson(resolve_link(link, "quasipoisson"))


def quasibinomial(link: str | Link = "logit") -> QuasiBinomial:
    """Proportions with φ times the binomial variance. The response takes the same forms as for ``binomial``.

    Args:
        link: Such as ``"logit"``, ``"probit"`` or ``"cloglog"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("humidity / 100 ~ temp", data, families.quasibinomial())
        >>> model.family
        quasibinomial()
    """
    return QuasiBinomial(resolve_link(link, "quasibinomial"))
