"""The exponential families for positive amounts: gamma and inverse Gaussian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import ExponentialFamily, scale_derivatives
from pygam_formula.families.exponential.gaussian import normal_saturated
from pygam_formula.families.exponential.variance_functions import PowerVariance
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.response import Response, positive
from pygam_formula.families.stirling import stirling_error


@dataclass(frozen=True)
class GammaFamily(ExponentialFamily):
    name = "Gamma"
    known_scale = None
    variance_function = PowerVariance(2.0)

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(positive(column, label, self.name), weights)

    @quietly
    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        weights, rows = response.weight_tally
        shape = weights / scale
        error, slope, bend = stirling_error(shape, 2)
        value = rows @ (np.log(shape / (2 * np.pi)) / 2 - error) - response.log_y[response.weights > 0].sum()
        return scale_derivatives(value, rows @ (shape * slope - 0.5), -rows @ (shape * (slope + shape * bend)))

    @quietly
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        peak = -np.log(2 * np.pi * scale) / 2 - stirling_error(np.divide(1, scale), 0)[0] - response.log_y
        return response.weights * peak - self.deviance(response, eta, theta) / (2 * scale)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        shape = np.divide(weights, scale)
        return Standard("gamma", a=shape, scale=self.mean(eta, theta) / shape)


@dataclass(frozen=True)
class InverseGaussian(ExponentialFamily):
    name = "inverse.gaussian"
    known_scale = None
    variance_function = PowerVariance(3.0)

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        return Response.of(positive(column, label, self.name), weights)

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return normal_saturated(response, 2 * np.pi * scale, -1.5 * response.log_y[response.weights > 0].sum())

    @quietly
    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return response.weights * self._peak(response, scale) - self.deviance(response, eta, theta) / (2 * scale)

    def reported_log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> float:
        """R counts each row's deviance as its expectation φ."""
        return float(response.weights @ (self._peak(response, scale) - 0.5))

    @quietly
    def _peak(self, response: Response, scale: float) -> Floats:
        return -(np.log(2 * np.pi * scale) + 3 * response.log_y) / 2

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        shape = np.divide(weights, scale)
        return Standard("invgauss", mu=self.mean(eta, theta) / shape, scale=shape)


def Gamma(link: str | Link = "inverse") -> GammaFamily:
    """Positive amounts whose standard deviation is proportional to their mean."""
    return GammaFamily(resolve_link(link, "Gamma"))


def inverse_gaussian(link: str | Link = "1/mu^2") -> InverseGaussian:
    """Positive amounts whose variance is proportional to the cube of their mean."""
    return InverseGaussian(resolve_link(link, "inverse.gaussian"))
