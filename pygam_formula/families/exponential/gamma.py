"""The gamma family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import ExponentialFamily, scale_derivatives
from pygam_formula.families.exponential.variance_functions import PowerVariance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response, positive
from pygam_formula.families.stirling import stirling_error


@dataclass(frozen=True, repr=False)
class GammaFamily(ExponentialFamily):
    """The gamma distribution with the mean μ and the shape 1/φ, and so the variance φμ²."""

    name = "Gamma"
    support = positive
    default_links = ("inverse",)
    known_scale = None
    variance_function = PowerVariance(2.0)

    @quietly
    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        weights, rows = response.weight_tally
        shape = weights / scale
        error, slope, second = stirling_error(shape, 2)
        value = rows @ (np.log(shape / (2 * np.pi)) / 2 - error) - response.log_y[response.weights > 0].sum()
        return scale_derivatives(value, rows @ (shape * slope - 0.5), -rows @ (shape * (slope + shape * second)))

    @quietly
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        saturated = -np.log(2 * np.pi * scale) / 2 - stirling_error(np.divide(1, scale), 0)[0] - response.log_y
        return response.weights * saturated - self.deviance(response, eta, theta) / (2 * scale)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        shape = np.divide(weights, scale)
        return Standard("gamma", a=shape, scale=self.mean(eta, theta) / shape)


def Gamma(link: str | Link = "inverse") -> GammaFamily:
    """Positive amounts with the variance φμ²: their standard deviation is proportional to their mean.

    Args:
        link: A name such as ``"log"``, or ``power(exponent)``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.Gamma(link="log"))
        >>> model.family
        Gamma(link=log)
    """
    return GammaFamily(resolve_link(link, "Gamma"))
