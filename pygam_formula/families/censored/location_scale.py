"""Censored y = μ + σz/√weight, for z with a symmetric distribution F: Tobit and accelerated failure time models."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Bools, Floats, Ints
from pygam_formula.families import jets
from pygam_formula.families.censored.base import Censored, CensoredFamily, censored
from pygam_formula.families.exponential.base import start_through
from pygam_formula.families.extended.base import ThetaFamily, constants
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import REAL, quietly
from pygam_formula.families.response import Response

# A row far inside its interval has no curvature, yet a working model divides by it. It gets this much of 1/σ².
_LEAST_CURVATURE = 1e-12


@dataclass(frozen=True, repr=False)
class CensoredLocationScale(CensoredFamily, ThetaFamily):
    """The search works with log σ."""

    default_links = ("identity",)
    _bounds = ((-150.0, 150.0),)
    mean_range = REAL
    has_orthogonal_theta = False

    @abstractmethod
    def _log_density(self, z: Jet) -> Jet:
        """log F′(z)."""

    @abstractmethod
    def _log_cdf(self, z: Jet) -> Jet:
        """log F(z), which must be accurate far into the left tail."""

    @abstractmethod
    def _log_tail_moment(self, z: Floats) -> Floats:
        """The log of ∫ t dF(t) from z to ∞, which is an even function of z."""

    def start(self, response: Response) -> Floats:
        return start_through(self.link, response.y)[None]

    def _guess(self, response: Response) -> Sequence[float]:
        return [np.sqrt(np.mean(response.weights * (response.y - response.average) ** 2)) or 1.0]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        return self._loss_at_mean(censored(response), jets.through(self.link, eta[0]), theta)

    def _loss_at_mean(self, response: Censored, mu: Jet, theta: list[Jet]) -> Jet:
        (sigma,), weights = self._parameters(theta), response.positive_weights
        exact, one_sided, interval = response.exact_rows, response.one_sided_rows, response.interval_rows

        def standardised(limits: Floats, rows: Ints, signs: Floats | float = 1.0) -> Jet:
            return (limits[rows] - mu.take(rows)) * (signs * np.sqrt(weights[rows])) / sigma

        log_density = self._log_density(standardised(response.y, exact)) - jets.log(sigma) + np.log(weights[exact]) / 2
        log_tail = self._log_cdf(standardised(response.y, one_sided, _signs(np.isinf(response.upper[one_sided]))))
        # By symmetry every interval can be mirrored into the left half, where F(b) − F(a) does not cancel.
        is_mirrored = response.y > mu.value
        log_a, log_b = (
            self._log_cdf(standardised(np.where(is_mirrored, *limits), interval, _signs(is_mirrored[interval])))
            for limits in ((response.upper, response.lower), (response.lower, response.upper))
        )
        log_interval = log_b + jets.log(-jets.expm1(log_a - log_b))
        total = jets.assembled(len(weights), [(exact, log_density), (one_sided, log_tail), (interval, log_interval)])
        return total / -weights  # a weight is a precision here, and must not multiply the loss as well

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The best mean is the value or the midpoint; a one-sided limit can be made certain."""
        loss = self._loss_at_mean(censored(response), Jet(response.y), constants(theta)).value
        loss[censored(response).one_sided_rows] = 0
        return loss

    @quietly
    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The observed curvature in μ, since the expected one depends on how the censoring came about."""
        mu = Jet.variable(self.link.inverse(eta[0]), 0, 2)
        curvature = self._loss_at_mean(censored(response), mu, constants(theta)).derivative(0, 0)
        least = _LEAST_CURVATURE / self.natural_theta(theta)[0] ** 2
        return (response.weights * self.link.mu_eta(eta[0]) ** 2 * np.maximum(curvature, least))[None, None]

    def _conditional_mean(self, response: Censored, eta: Floats, theta: Floats) -> Floats:
        mu, weights = self.mean(eta, theta), response.positive_weights
        sigma = self.natural_theta(theta)[0] / np.sqrt(weights)
        minus_log_probability = weights * self._loss_value(response, eta, theta)
        above_lower, above_upper = (
            np.where(np.isinf(limit), 0, np.exp(self._log_tail_moment((limit - mu) / sigma) + minus_log_probability))
            for limit in (response.lower, response.upper)
        )
        return np.where(response.lower == response.upper, response.y, mu + sigma * (above_lower - above_upper))


def _signs(is_negative: Bools) -> Floats:
    return np.where(is_negative, -1.0, 1.0)
