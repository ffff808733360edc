"""The censored normal family."""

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
class CensoredNormal(CensoredLocationScale):
    """The normal distribution with the mean μ and the variance σ² / weight."""

    name = "cnorm"
    _long_name = "cnorm"

    def _log_density(self, z: Jet) -> Jet:
        return (z * z + np.log(2 * np.pi)) * -0.5

    def _log_cdf(self, z: Jet) -> Jet:
        return jets.log_normal_cdf(z)

    def _log_tail_moment(self, z: Floats) -> Floats:
        return self._log_density(Jet(z)).value

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return Standard("norm", loc=self.mean(eta, theta), scale=self.natural_theta(theta)[0] / np.sqrt(weights))


def cnorm(theta: float | None = None, link: str | Link = "identity") -> CensoredNormal:
    """Censored normal responses with the variance σ² / weight: Tobit and log-normal survival models.

    The response is one column of exact values, or two: cbind(y, y) for an exact value, cbind(y, Inf) for at least y,
    cbind(y, -Inf) for at most y, and cbind(lower, upper) for an interval, in which a missing limit is open.

    Args:
        theta: Positive to fix σ; negative to start its search from that size. By default it is estimated.
        link: ``"identity"``, ``"log"`` or ``"sqrt"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("pbc")
        >>> formula = "cbind(log(time), ifelse(death == 1, log(time), Inf)) ~ age"
        >>> model = gam(formula, data, families.cnorm())
        >>> model.theta.shape
        (1,)
    """
    return CensoredNormal(resolve_link(link, "cnorm", CENSORED_LINKS), *fixed_or_start(theta, "cnorm", 1))
