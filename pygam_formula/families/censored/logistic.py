"""The censored logistic family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families import jets
from pygam_formula.families.censored.base import CENSORED_LINKS
from pygam_formula.families.censored.location_scale import CensoredLocationScale
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import Link, Values, quietly, resolve_link
from pygam_formula.families.options import fixed_or_start


@dataclass(frozen=True, repr=False)
class CensoredLogistic(CensoredLocationScale):
    """P(Y ≤ y) = 1 / (1 + exp(−z)), where z = √weight (y − μ) / σ."""

    name = "clog"
    _long_name = "clog"

    def _log_density(self, z: Jet) -> Jet:
        return z - 2 * jets.softplus(z)

    def _log_cdf(self, z: Jet) -> Jet:
        return -jets.softplus(-z)

    def _log_tail_moment(self, z: Floats) -> Floats:
        """The integral is |z| F(−|z|) + log(1 + e^−|z|), from which e^−|z| is factored out."""
        size = np.abs(z)
        odds = np.maximum(np.exp(-size), 1e-300)
        return np.log(size / (1 + odds) + np.log1p(odds) / odds) - size

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Standard("logistic", loc=self.mean(eta, theta), scale=self.natural_theta(theta)[0] / np.sqrt(weights))


def clog(theta: float | None = None, link: str | Link = "identity") -> CensoredLogistic:
    """Censored logistic responses with the scale σ / √weight, as in log-logistic survival models.

    The response is one column of exact values, or two: cbind(y, y) for an exact value, cbind(y, Inf) for at least y,
    cbind(y, -Inf) for at most y, and cbind(lower, upper) for an interval, in which a missing limit is open.

    Args:
        theta: Positive to fix σ; negative to start its search from that size. By default it is estimated.
        link: ``"identity"``, ``"log"`` or ``"sqrt"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("pbc")
        >>> formula = "cbind(log(time), ifelse(death == 1, log(time), Inf)) ~ age"
        >>> model = gam(formula, data, families.clog())
        >>> model.theta.shape
        (1,)
    """
    return CensoredLogistic(resolve_link(link, "clog", CENSORED_LINKS), *fixed_or_start(theta, "clog", 1))
