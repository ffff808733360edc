"""The zero-inflated Poisson family whose one predictor sets both the rate and the probability of presence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number, checked_numbers
from pygam_formula.arrays import Floats
from pygam_formula.families import jets
from pygam_formula.families.extended.base import OnePredictorFamily, constants
from pygam_formula.families.hurdle import (
    Hurdle,
    saturated_loss,
    start_log_rate,
    start_presence,
    truncated_moments,
)
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import CLOGLOG, LOG, Link, resolve_link
from pygam_formula.families.options import unless
from pygam_formula.families.response import Response

# Rows of zeros may leave the rate free to run off. No count is this large, and beyond it their information overflows.
_HIGHEST_LOG_RATE = 40.0


@dataclass(frozen=True, repr=False)
class ZeroInflatedPoisson(Hurdle, OnePredictorFamily):
    """The log rate γ is the predictor, and the complementary log-log of presence is ζ = θ₁ + (least_slope + e^θ₂) γ."""

    fixed: tuple[float, ...] = ()
    least_slope: float = 0.0

    name = "ziP"
    _long_name = "Zero inflated Poisson"
    theta_scales_predictor = True
    has_orthogonal_theta = False

    def _arguments(self) -> dict[str, object]:
        return {"theta": self.fixed or None, "b": unless(self.least_slope, 0)}

    def start(self, response: Response) -> Floats:
        return start_log_rate(response)[None]

    def start_theta(self, response: Response) -> Floats:
        if self.fixed:
            return np.empty(0)
        return np.array([start_presence(response) - (self.least_slope + 1) * start_log_rate(response).mean(), 0.0])

    def theta_bounds(self) -> tuple[Floats, Floats]:
        return super().theta_bounds() if self.fixed else (np.array([-1e4, -16.0]), np.array([1e4, 7.0]))

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        intercept, log_slope = constants(self.fixed) or theta
        return [intercept, self.least_slope + jets.exp(log_slope)]

    def _stages(self, eta: list[Jet], theta: list[Jet]) -> tuple[Jet, Jet]:
        intercept, slope = self._parameters(theta)
        return eta[0], intercept + slope * eta[0]

    def _mean_information(self, eta: Floats, theta: Floats) -> Floats:
        intercept, slope = self.natural_theta(theta)
        presence = intercept + slope * eta[0]
        share, change = CLOGLOG.inverse(presence), CLOGLOG.mu_eta(presence)
        of_presence = slope**2 * (change / share) * (change / CLOGLOG.complement(presence))
        return of_presence + share * truncated_moments(LOG.inverse(np.minimum(eta[0], _HIGHEST_LOG_RATE)))[1]

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return saturated_loss(response, lambda counts, log_rate: self._loss(counts, [log_rate], constants(theta)))


def ziP(theta: Sequence[float] | None = None, link: str | Link = "identity", b: float = 0) -> ZeroInflatedPoisson:
    """Counts with extra zeros, where presence follows the rate.

    The predictor η is the log of a Poisson rate. A count is positive with the probability 1 − exp(−e^ζ), where
    ζ = θ₁ + (b + e^θ₂) η, and is then Poisson, truncated to exclude 0.

    Args:
        theta: (θ₁, θ₂), to fix them. By default they are estimated.
        link: Only ``"identity"``.
        b: The least slope of ζ in η.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("wind ~ temp", data, families.ziP())
        >>> model.theta.shape
        (2,)
    """
    fixed = () if theta is None else checked_numbers("theta of ziP", theta, 2)
    return ZeroInflatedPoisson(resolve_link(link, "ziP", ("identity",)), fixed, checked_number("b of ziP", b, least=0))
