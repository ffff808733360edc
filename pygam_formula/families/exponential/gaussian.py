"""The Gaussian family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import ExponentialFamily, scale_derivatives
from pygam_formula.families.exponential.variance_functions import PowerVariance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response


@dataclass(frozen=True, repr=False)
class Gaussian(ExponentialFamily):
    """The normal distribution with the mean μ and the variance φ / weight."""

    name = "gaussian"
    default_links = ("identity",)
    known_scale = None
    variance_function = PowerVariance(0.0)

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return normal_saturated(response, 2 * np.pi * scale)

    @quietly
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        terms = self.deviance(response, eta, theta) / scale + np.log(2 * np.pi * scale / response.weights)
        return np.where(response.weights > 0, -terms / 2, 0.0)

    def likelihood_scale(self, estimate: float, deviance: float, n_rows: int) -> float:
        """The maximum likelihood estimate, as in R."""
        return max(deviance / n_rows, 1e-300)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Standard("norm", loc=self.mean(eta, theta), scale=np.sqrt(np.divide(scale, weights)))


@quietly
def normal_saturated(response: Response, variance: float, constant: float = 0.0) -> tuple[float, Floats, Floats]:
    """constant − ½ Σ log(variance / w) and its derivatives in log φ, where ``variance`` is a multiple of φ."""
    weights, rows = response.weight_tally
    return scale_derivatives(constant - rows @ np.log(variance / weights) / 2, -rows.sum() / 2)


def gaussian(link: str | Link = "identity") -> Gaussian:
    """Continuous responses with a constant variance φ.

    Args:
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.gaussian(link="log"))
        >>> model.family
        gaussian(link=log)
    """
    return Gaussian(resolve_link(link, "gaussian"))
