"""Beta regression (Ferrari and Cribari-Neto 2004): proportions with the variance μ(1 − μ)/(1 + φ)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.extended.base import ThetaFamily, row_minima
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import LOGIT, PROBABILITY_LINKS, UNIT, Link, Values, resolve_link
from pygam_formula.families.options import fixed_or_start, unless
from pygam_formula.families.response import Response, expect, proportions
from pygam_formula.families.stirling import log_gamma

# The default of eps that mgcv's help page for betar gives.
_MARGIN = 100 * 2.0**-52


@dataclass(frozen=True, repr=False)
class Beta(ThetaFamily):
    """The beta distribution with the shapes φμ and φ(1 − μ). The search works with log φ."""

    margin: float = _MARGIN

    name = "betar"
    mean_range = UNIT
    default_links = ("logit",)
    _bounds = ((-10.0, 25.0),)
    _long_name = "Beta regression"
    has_working_model = True

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "eps": unless(self.margin, _MARGIN)}

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        y = proportions(column, label, self.name)
        if self.margin == _MARGIN:
            cure = f"They are moved in by {_MARGIN:.1e}, and may sway the fit: choose that eps, or use quasibinomial."
            expect((y > 0) & (y < 1), y, label, self.name, "strictly between 0 and 1", cure)
        return Response.of(np.clip(y, self.margin, 1 - self.margin), weights)

    def start(self, response: Response) -> Floats:
        return self.link.link(0.9 * response.y + 0.1 * response.average)[None]

    def _guess(self, response: Response) -> Sequence[float]:
        mean = response.average
        return [np.clip(mean * (1 - mean) / max(response.y.var(), 1e-300) - 1, 0.1, 1e8)]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        return _loss(response, self.link, eta[0], self._parameters(theta)[0])

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        precision = self.natural_theta(theta)[0]
        mode = (precision * response.y + 0.5) / (precision + 1)
        return row_minima(lambda logit: _loss(response, LOGIT, logit, Jet(precision)), LOGIT.link(mode))[1]

    def _shapes(self, eta: Floats, theta: Floats) -> tuple[Floats, Floats]:
        precision = self.natural_theta(theta)[0]
        return precision * self.link.inverse(eta[0]), precision * self.link.complement(eta[0])

    def _mean_information(self, eta: Floats, theta: Floats) -> Floats:
        a, b = self._shapes(eta, theta)
        return (a + b) ** 2 * (log_gamma(a, 2)[2] + log_gamma(b, 2)[2])

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        a, b = self._shapes(eta, theta)
        return Standard("beta", a=a, b=b)


def _loss(response: Response, link: Link, eta: Jet, precision: Jet) -> Jet:
    mu = jets.through(link, eta)
    rest = Jet(link.complement(eta.value), (-mu).terms, mu.order)
    a, b = precision * mu, precision * rest
    log_beta = jets.log_gamma(a) + jets.log_gamma(b) - jets.log_gamma(precision)
    return log_beta + (1 - a) * response.log_y + (1 - b) * np.log1p(-response.y)


def betar(theta: float | None = None, link: str | Link = "logit", eps: float = _MARGIN) -> Beta:
    """Proportions that are not counts out of a total, with the variance μ(1 − μ) / (1 + φ).

    Args:
        theta: Positive to fix the precision φ; negative to start its search from that size. By default it is estimated.
        link: ``"logit"``, ``"probit"``, ``"cloglog"`` or ``"cauchit"``.
        eps: Responses nearer than this to 0 or 1 are moved in to that distance.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam("humidity / 100 ~ temp", data, families.betar(theta=5))
        >>> model.theta
        array([5.])
    """
    margin = checked_number("eps of betar", eps, above=2.0**-53, below=0.5)
    return Beta(resolve_link(link, "betar", PROBABILITY_LINKS), *fixed_or_start(theta, "betar", 1), margin)
