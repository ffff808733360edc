"""The Tweedie location-scale family, with predictors for log μ, the power p and log φ, where the variance is φμᵖ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Bools, Floats
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.exponential.base import vanished_means
from pygam_formula.families.extended.base import ExtendedFamily, constants
from pygam_formula.families.extended.tweedie import half_deviance
from pygam_formula.families.extended.tweedie_series import CompoundPoisson, saturated_log_density_by_row
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, LOG, LOGIT, POSITIVE, Link, Values, quietly
from pygam_formula.families.options import link_names, unless
from pygam_formula.families.response import Response, non_negative


@dataclass(frozen=True, repr=False)
class TweedieLocationScale(ExtendedFamily):
    """The second predictor is the logit of p's place between ``lowest`` and ``highest``."""

    lowest: float
    highest: float

    name = "twlss"
    support = non_negative
    mean_range = POSITIVE
    null_model = "average"
    links = (LOG, IDENTITY, IDENTITY)
    mean_names = ("mean", "logit_power", "log_scale")

    def _arguments(self) -> dict[str, object]:
        return {"a": unless(self.lowest, 1.01), "b": unless(self.highest, 1.99)}

    def start(self, response: Response) -> Floats:
        """The middle power, and the scale that a constant mean would need."""
        mean, zeros = response.average or 1.0, np.zeros(len(response.y))
        scale = response.y.var() / mean ** ((self.lowest + self.highest) / 2)
        return np.array([np.log((response.y + mean) / 2), zeros, zeros + np.log(scale or 1.0)])

    def _power(self, logit: Jet) -> Jet:
        return self.lowest + (self.highest - self.lowest) * jets.through(LOGIT, logit)

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        p = self._power(eta[1])
        return half_deviance(response, eta[0], p) * jets.exp(-eta[2]) - saturated_log_density_by_row(
            response.y, p, eta[2]
        )

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        log_mu, logit, _ = constants(eta)
        half = half_deviance(response, log_mu, self._power(logit)).value
        return 2 * response.weights * np.maximum(half, 0) * np.exp(-eta[2])

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        return vanished_means(response, LOG.inverse(eta[0]))

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return CompoundPoisson(LOG.inverse(eta[0]), self._power(Jet(eta[1])).value, np.exp(eta[2]))


def twlss(
    link: Sequence[str | Link] = ("log", "identity", "identity"), a: float = 1.01, b: float = 1.99
) -> TweedieLocationScale:
    """Amounts with exact zeros and the variance φμᵖ, with formulas for log μ, the power p and log φ.

    The second predictor is the logit of p's place between a and b.

    Args:
        link: Only ``("log", "identity", "identity")``.
        a: The lower limit of p, above 1.
        b: The upper limit of p, below 2.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["wind ~ temp", "~ 1", "~ 1"], data, families.twlss())
        >>> list(model.predict().columns)
        ['mean', 'logit_power', 'log_scale']
    """
    link_names(link, "twlss", ["log"], ["identity"], ["identity"])
    lowest = checked_number("a of twlss", a, above=1, below=2)
    return TweedieLocationScale(lowest, checked_number("b of twlss", b, above=lowest, below=2))
