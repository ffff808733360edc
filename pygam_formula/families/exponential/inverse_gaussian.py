"""The inverse Gaussian family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import ExponentialFamily
from pygam_formula.families.exponential.gaussian import normal_saturated
from pygam_formula.families.exponential.variance_functions import PowerVariance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response, positive


@dataclass(frozen=True, repr=False)
class InverseGaussian(ExponentialFamily):
    """The density exp(−(y − μ)² / (2φμ²y)) / √(2πφy³), which has the variance φμ³."""

    name = "inverse.gaussian"
    support = positive
    default_links = ("1/mu^2",)
    known_scale = None
    variance_function = PowerVariance(3.0)

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return normal_saturated(response, 2 * np.pi * scale, -1.5 * response.log_y[response.weights > 0].sum())

    @quietly
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return response.weights * self._saturated_log_density(response, scale) - self.deviance(response, eta, theta) / (
            2 * scale
        )

    @quietly
    def _saturated_log_density(self, response: Response, scale: float) -> Floats:
        return -(np.log(2 * np.pi * scale) + 3 * response.log_y) / 2

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        shape = np.divide(weights, scale)
        return Standard("invgauss", mu=self.mean(eta, theta) / shape, scale=shape)


def inverse_gaussian(link: str | Link = "1/mu^2") -> InverseGaussian:
    """Positive, strongly skewed amounts with the variance φμ³.

    Args:
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.inverse_gaussian(link="log"))
        >>> model.family
        inverse.gaussian(link=log)
    """
    return InverseGaussian(resolve_link(link, "inverse.gaussian"))
