"""The Gaussian location-scale family: one predictor for the mean, and one for σ = b + e^η."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import start_through
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import LINKS, REAL, Link, Values, quietly
from pygam_formula.families.multi_predictor.scale_links import LogbLink, check_floor
from pygam_formula.families.options import link_names, unless
from pygam_formula.families.response import Response, numbers


@dataclass(frozen=True, repr=False)
class GaussianLocationScale(ExtendedFamily):
    """The normal distribution with the mean μ and the standard deviation σ = least_sd + e^η."""

    mean_link: Link
    least_sd: float

    name = "gaulss"
    mean_range = REAL
    null_model = "average"
    default_links = ("identity", "logb")
    mean_names = ("mean", "inverse_sd")

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "b": unless(self.least_sd, 0.01)}

    @property
    def links(self) -> tuple[Link, ...]:
        return self.mean_link, LogbLink(self.least_sd)

    def adapted_to(self, column: Column, label: str) -> Self:
        check_floor(numbers(column, label, self.name), label, self.name, self.least_sd)
        return self

    def start(self, response: Response) -> Floats:
        log_sd = np.full(len(response.y), np.log(response.y.std() or 1.0))
        return np.array([start_through(self.mean_link, response.y), log_sd])

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        mu, inverse_sd = self._means(eta, theta)
        z = (mu - response.y) * inverse_sd
        return z * z / 2 - jets.log(inverse_sd) + np.log(2 * np.pi) / 2

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        mu, inverse_sd = self.mean(eta, theta)
        return response.weights * ((response.y - mu) * inverse_sd) ** 2

    def deviance_about(self, averages: Floats, response: Response, eta: Floats, theta: Floats) -> float:
        """The link need not take the average, which may be negative."""
        return float(response.weights @ ((response.y - averages[0]) * self.mean(eta, theta)[1]) ** 2)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        mu, inverse_sd = self.mean(eta, theta)
        return Standard("norm", loc=mu, scale=1 / inverse_sd)


def gaulss(link: Sequence[str | Link] = ("identity", "logb"), b: float = 0.01) -> GaussianLocationScale:
    """Normal responses, with formulas for the mean and for log(σ − b), where σ is the standard deviation.

    Args:
        link: For the mean, ``"identity"``, ``"log"``, ``"inverse"`` or ``"sqrt"``; for σ, ``"logb"``.
        b: The least σ.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["O3 ~ temp", "~ temp"], data, families.gaulss())
        >>> list(model.predict().columns)
        ['mean', 'inverse_sd']
    """
    mean_link, _ = link_names(link, "gaulss", ["identity", "log", "inverse", "sqrt"], ["logb"])
    return GaussianLocationScale(LINKS[mean_link], checked_number("b of gaulss", b, least=0))
