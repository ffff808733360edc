"""The generalised extreme value family, with predictors for the location μ, the log scale ρ and the shape ξ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from pygam_formula.arrays import Floats
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import start_through
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, LINKS, LOGIT, REAL, Link, Values, quietly
from pygam_formula.families.options import link_names
from pygam_formula.families.response import Response

_SERIES = [polynomial.polyder((-1.0) ** np.arange(14) / np.arange(1, 15), order) for order in range(4)]


@dataclass(frozen=True, repr=False)
class ShapeLink(Link):
    """The logit of ξ's place in (−1, ½), where the estimate is consistent and the variance finite (Smith 1985)."""

    name = "logit"

    def link(self, mu: Floats) -> Floats:
        return LOGIT.link((mu + 1) / 1.5)

    def inverse(self, eta: Floats) -> Floats:
        return 1.5 * LOGIT.inverse(eta) - 1

    def mu_eta(self, eta: Floats) -> Floats:
        return 1.5 * LOGIT.mu_eta(eta)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        return LOGIT.derivative_ratios(eta)


@dataclass(frozen=True, repr=False)
class ExtremeValue(ExtendedFamily):
    """P(Y ≤ y) = exp(−(1 + ξz)^(−1/ξ)), where z = (y − μ) / e^ρ."""

    location_link: Link
    shape_link: Link
    deviance_factor: float = 2.0

    name = "gevlss"
    mean_range = REAL
    null_model = None
    default_links = ("identity", "identity", "logit")
    mean_names = ("location", "log_scale", "shape")

    @property
    def links(self) -> tuple[Link, ...]:
        return self.location_link, IDENTITY, self.shape_link

    def start(self, response: Response) -> Floats:
        """A Gumbel distribution, whose support is the whole line."""
        zeros = np.zeros(len(response.y))
        log_scale = zeros + np.log(0.78 * response.y.std() or 1.0)
        return np.array([start_through(self.location_link, response.y), log_scale, self.shape_link.link(zeros)])

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        location, log_scale, shape = self._means(eta, theta)
        z = (response.y - location) * jets.exp(-log_scale)
        gumbel = z * _log1p_ratio(shape * z)
        return log_scale + (1 + shape) * gumbel + jets.exp(-gumbel)

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Twice the fall in log-likelihood from the mode."""
        _, log_scale, shape = self.mean(eta, theta)
        at_mode = log_scale + (1 + shape) * (1 - np.log1p(shape))
        return self.deviance_factor * response.weights * (self._loss_value(response, eta, theta) - at_mode)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        location, log_scale, shape = self.mean(eta, theta)
        return Standard("genextreme", c=-shape, loc=location, scale=np.exp(log_scale))


@jets.elementary
def _log1p_ratio(x: Floats) -> Iterator[Floats]:
    """log(1 + x)/x, by its series near 0, so that ξ passes smoothly through the Gumbel case."""
    near = np.nonzero(np.abs(x) < 0.03)
    derivative, of_log = np.log1p(x) / x, 1 / (1 + x)
    for order, series in enumerate(_SERIES, start=1):
        derivative[near] = polynomial.polyval(x[near], series)
        yield derivative
        derivative, of_log = (of_log - order * derivative) / x, -order * of_log / (1 + x)


def gevlss(link: Sequence[str | Link] = ("identity", "identity", "logit")) -> ExtremeValue:
    """Maxima, such as a year's highest flood, with formulas for the location μ, the log scale ρ and the shape ξ.

    P(Y ≤ y) = exp(−(1 + ξz)^(−1/ξ)), where z = (y − μ) / e^ρ.

    Args:
        link: For μ, ``"identity"`` or ``"log"``; for ρ, ``"identity"``; for ξ, ``"logit"``, which keeps it between −1
            and 0.5, or ``"identity"``.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["O3 ~ temp", "~ 1", "~ 1"], data, families.gevlss())
        >>> list(model.predict().columns)
        ['location', 'log_scale', 'shape']
    """
    location, _, shape = link_names(link, "gevlss", ["identity", "log"], ["identity"], ["logit", "identity"])
    return ExtremeValue(LINKS[location], ShapeLink() if shape == "logit" else IDENTITY)
