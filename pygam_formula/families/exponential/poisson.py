"""The Poisson family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import ExponentialFamily, scale_derivatives
from pygam_formula.families.exponential.variance_functions import PowerVariance, Variance
from pygam_formula.families.links import Link, Values, resolve_link
from pygam_formula.families.response import Response, counts


@dataclass(frozen=True, repr=False)
class Poisson(ExponentialFamily):
    """Counts with P(y) = μʸ exp(−μ) / y!, and so the variance μ."""

    name = "poisson"
    support = counts
    is_count = True
    default_links = ("log",)

    @property
    def variance_function(self) -> Variance:
        return PowerVariance(1.0)

    def _start_mean(self, response: Response) -> Floats:
        return response.y + 0.1

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        values, weights = response.tally
        return overdispersed(weights @ self._saturated_log_density(values), response, scale)

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return response.weights * self._saturated_log_density(response.y) - self.deviance(response, eta, theta) / 2

    def _saturated_log_density(self, y: Floats) -> Floats:
        return saturated_poisson(y)

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Standard("poisson", mu=self.mean(eta, theta))


def saturated_poisson(y: Floats) -> Floats:
    """log P(y) where μ = y."""
    return special.xlogy(y, y) - y - special.gammaln(y + 1)


def overdispersed(value: Values, response: Response, scale: float) -> tuple[float, Floats, Floats]:
    """A discrete family's saturated log-likelihood, extended to φ ≠ 1 as a quasi-likelihood is."""
    n_rows = response.weight_tally[1].sum()
    return scale_derivatives(value - n_rows * np.log(scale) / 2, -n_rows / 2)


def poisson(link: str | Link = "log") -> Poisson:
    """Counts whose variance equals their mean.

    Args:
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.poisson())
        >>> model.family
        poisson()
    """
    return Poisson(resolve_link(link, "poisson"))
