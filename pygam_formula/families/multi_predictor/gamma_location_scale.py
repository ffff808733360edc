"""The gamma location-scale family: one predictor for log μ, and one for log φ, where the variance is φμ²."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, LOG, POSITIVE, Link, Values, quietly
from pygam_formula.families.multi_predictor.scale_links import SoftFloorLink, floor_argument, start_level
from pygam_formula.families.options import link_names
from pygam_formula.families.response import Response, positive


@dataclass(frozen=True, repr=False)
class GammaLocationScale(ExtendedFamily):
    """The gamma distribution with the mean μ and the shape 1/φ."""

    scale_link: Link

    name = "gammals"
    support = positive
    mean_range = POSITIVE
    link_of_mean = LOG
    null_model = "average"
    default_links = ("identity", "log")
    mean_names = ("mean", "log_scale")

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "b": floor_argument(self.scale_link)}

    @property
    def links(self) -> tuple[Link, ...]:
        return IDENTITY, self.scale_link

    def start(self, response: Response) -> Floats:
        level = start_level(self.scale_link, np.log(np.clip(response.log_y.var(), 1e-12, 4.0)))
        return np.array([np.log(response.y + response.average / 100), np.full(len(response.y), level)])

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        return [jets.exp(eta[0]), jets.through(self.scale_link, eta[1])]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        log_ratio, log_scale = response.log_y - eta[0], jets.through(self.scale_link, eta[1])
        shape = jets.exp(-log_scale)
        constant = response.log_y + np.log(2 * np.pi) / 2
        return shape * (jets.expm1(log_ratio) - log_ratio) + (log_scale / 2 + jets.stirling_error(shape)) + constant

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        log_ratio = response.log_y - eta[0]
        return 2 * response.weights * (np.expm1(log_ratio) - log_ratio) * np.exp(-self.scale_link.inverse(eta[1]))

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        mu, log_scale = self.mean(eta, theta)
        return Standard("gamma", a=np.exp(-log_scale), scale=mu * np.exp(log_scale))


def gammals(link: Sequence[str | Link] = ("identity", "log"), b: float = -7) -> GammaLocationScale:
    """Positive amounts with the variance φμ², and formulas for log μ and for log φ.

    Args:
        link: For log μ, ``"identity"``. For log φ, ``"log"``, which means log φ = b + log(1 + e^η), or ``"identity"``.
        b: The least log φ.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["O3 ~ temp", "~ temp"], data, families.gammals())
        >>> list(model.predict().columns)
        ['mean', 'log_scale']
    """
    _, scale_link = link_names(link, "gammals", ["identity"], ["log", "identity"])
    return GammaLocationScale(SoftFloorLink(checked_number("b of gammals", b)) if scale_link == "log" else IDENTITY)
