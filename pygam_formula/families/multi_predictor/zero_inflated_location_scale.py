"""The zero-inflated Poisson family with separate predictors for the rate and for presence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.families.hurdle import (
    Hurdle,
    saturated_loss,
    start_log_rate,
    start_presence,
    truncated_loss,
)
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, Link
from pygam_formula.families.options import link_names
from pygam_formula.families.response import Response


@dataclass(frozen=True, repr=False)
class ZeroInflatedLocationScale(Hurdle):
    """The predictors are the log rate γ, and the complementary log-log of presence, ζ."""

    name = "ziplss"
    links = (IDENTITY, IDENTITY)

    def start(self, response: Response) -> Floats:
        return np.array([start_log_rate(response), np.full(len(response.y), start_presence(response))])

    def _stages(self, eta: list[Jet], theta: list[Jet]) -> tuple[Jet, Jet]:
        return eta[0], eta[1]

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return saturated_loss(response, truncated_loss)


def ziplss(link: Sequence[str | Link] = ("identity", "identity")) -> ZeroInflatedLocationScale:
    """Counts with extra zeros, with one formula for the log rate γ and one for presence, ζ.

    A count is positive with the probability 1 − exp(−e^ζ), and is then Poisson(e^γ), truncated to exclude 0.

    Args:
        link: Only ``"identity"``, for each predictor.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("ozone")
        >>> model = gam(["wind ~ temp", "~ 1"], data, families.ziplss())
        >>> model.family
        ziplss()
    """
    link_names(link, "ziplss", ["identity"], ["identity"])
    return ZeroInflatedLocationScale()
