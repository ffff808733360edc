"""Quasi-likelihoods (Wedderburn 1974): a mean and a variance φV(μ), with no distribution behind them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import require_one_of
from pygam_formula.families.distributions import Distribution, Moments
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.exponential.binomial import Binomial
from pygam_formula.families.exponential.gaussian import normal_saturated
from pygam_formula.families.exponential.variance_functions import BinomialVariance, PowerVariance, Variance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response, non_negative, numbers, positive, shares

# Each variance function under R's name, with the check of the responses for which its deviance is finite.
_VARIANCES = {
    "constant": (PowerVariance(0.0), numbers),
    "mu(1-mu)": (BinomialVariance(), shares),
    "mu": (PowerVariance(1.0), non_negative),
    "mu^2": (PowerVariance(2.0), positive),
    "mu^3": (PowerVariance(3.0), positive),
}


class QuasiLikelihood(ExponentialFamily):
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


@dataclass(frozen=True)
class Quasi(QuasiLikelihood):
    variance_name: str = "constant"

    name = "quasi"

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


@dataclass(frozen=True)
class QuasiPoisson(Quasi):
    variance_name: str = "mu"

    name = "quasipoisson"


@dataclass(frozen=True)
class QuasiBinomial(QuasiLikelihood, Binomial):
    name = "quasibinomial"

    def _expect_whole(self, successes: Floats, label: str) -> None:
        """Any share will do."""


def quasi(link: str | Link = "identity", variance: str = "constant") -> Quasi:
    """Any link with the variance function "constant", "mu(1-mu)", "mu", "mu^2" or "mu^3"."""
    variance = variance.replace(" ", "") if isinstance(variance, str) else variance
    require_one_of("The variance of quasi", variance, _VARIANCES)
    return Quasi(resolve_link(link, "quasi"), variance)


def quasipoisson(link: str | Link = "log") -> QuasiPoisson:
    """Counts or amounts whose variance is proportional to their mean."""
    return QuasiPoisson(resolve_link(link, "quasipoisson"))


def quasibinomial(link: str | Link = "logit") -> QuasiBinomial:
    """Shares whose variance is a multiple of the binomial one."""
    return QuasiBinomial(resolve_link(link, "quasibinomial"))
