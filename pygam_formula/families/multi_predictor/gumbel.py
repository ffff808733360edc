"""The Gumbel location-scale family, with predictors for the location μ and the log scale ρ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.extended.base import ExtendedFamily
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, REAL, Link, Values, quietly
from pygam_formula.families.multi_predictor.scale_links import SoftFloorLink, check_floor, floor_argument, start_level
from pygam_formula.families.options import link_names
from pygam_formula.families.response import Response, numbers

_SCALE_PER_SD = np.sqrt(6) / np.pi


@dataclass(frozen=True, repr=False)
class Gumbel(ExtendedFamily):
    """P(Y ≤ y) = exp(−e^−z), where z = (y − μ) / e^ρ."""

    scale_link: Link

    name = "gumbls"
    mean_range = REAL
    null_model = None
    default_links = ("identity", "log")
    mean_names = ("location", "log_scale")

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "b": floor_argument(self.scale_link)}

    @property
    def links(self) -> tuple[Link, ...]:
        return IDENTITY, self.scale_link

    def adapted_to(self, column: Column, label: str) -> Gumbel:
        if isinstance(self.scale_link, SoftFloorLink):
            check_floor(numbers(column, label, self.name), label, self.name, self.scale_link.floor, is_log=True)
        return self

    def start(self, response: Response) -> Floats:
        level = start_level(self.scale_link, np.log(_SCALE_PER_SD * response.y.std() or 1.0))
        return np.array([response.y, np.full(len(response.y), level)])

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        location, log_scale = self._means(eta, theta)
        z = (response.y - location) * jets.exp(-log_scale)
        return log_scale + z + jets.exp(-z)

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self.scale_link.inverse(eta[1]) + 1

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        location, log_scale = self.mean(eta, theta)
        return Standard("gumbel_r", loc=location, scale=np.exp(log_scale))

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The deviance is zero at the mode, which is μ."""
        return np.sign(response.y - eta[0])


def gumbls(link: Sequence[str | Link] = ("identity", "log"), b: float = -7) -> Gumbel:
    """Maxima with a light tail, with formulas for the location μ and the log scale ρ.

    P(Y ≤ y) = exp(−e^−z), where z = (y − μ) / e^ρ. The mean is μ + 0.5772 e^ρ.

    Args:
        link: For μ, ``"identity"``. For ρ, ``"log"``, which means ρ = b + log(1 + e^η), or ``"identity"``.
        b: The least ρ.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["O3 ~ temp", "~ temp"], data, families.gumbls())
        >>> list(model.predict().columns)
        ['location', 'log_scale']
    """
    _, scale_link = link_names(link, "gumbls", ["identity"], ["log", "identity"])
    return Gumbel(SoftFloorLink(checked_number("b of gumbls", b)) if scale_link == "log" else IDENTITY)
