"""Links that hold a scale above a floor, so that no row can be fitted exactly at an infinite likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import warn
from pygam_formula.families.links import LOG, LOGIT, Link, Values, quietly, softplus
from pygam_formula.families.options import unless


@dataclass(frozen=True, repr=False)
class LogbLink(Link):
    """η = log(1/τ − floor), for τ = 1/σ."""

    floor: float

    name = "logb"

    def link(self, mu: Floats) -> Floats:
        return LOG.link(1 / mu - self.floor)

    def inverse(self, eta: Floats) -> Floats:
        return 1 / (self.floor + LOG.inverse(eta))

    def mu_eta(self, eta: Floats) -> Floats:
        return -self.inverse(eta) / (1 + self.floor * LOG.inverse(-eta))

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        share = self.floor * self.inverse(eta)
        return 2 * share - 1, 1 - 6 * share * (1 - share)


@dataclass(frozen=True, repr=False)
class LogebLink(Link):
    """η = log(e^τ − floor), for τ = log σ."""

    floor: float

    name = "logeb"

    def link(self, mu: Floats) -> Floats:
        return LOG.link(LOG.inverse(mu) - self.floor)

    @quietly
    def inverse(self, eta: Floats) -> Floats:
        return np.logaddexp(eta, np.log(self.floor))

    def mu_eta(self, eta: Floats) -> Floats:
        return np.exp(eta - self.inverse(eta))

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        rest = 1 - self.mu_eta(eta)
        return rest, rest * (2 * rest - 1)


@dataclass(frozen=True, repr=False)
class SoftFloorLink(Link):
    """The link of a log scale that stays above a floor. Its inverse is floor + log(1 + e^η)."""

    floor: float

    name = "log"

    @quietly
    def link(self, mu: Floats) -> Floats:
        return mu - self.floor + np.log(-np.expm1(self.floor - mu))

    @quietly
    def inverse(self, eta: Floats) -> Floats:
        return self.floor + softplus(eta)

    def mu_eta(self, eta: Floats) -> Floats:
        return LOGIT.inverse(eta)

    def derivative_ratios(self, eta: Floats) -> tuple[Values, Values]:
        rest = LOGIT.complement(eta)
        return rest, rest * (2 * rest - 1)


def floor_argument(link: Link) -> object:
    """The ``b`` of a family whose log scale has this link, unless it is the default."""
    return unless(link.floor, -7) if isinstance(link, SoftFloorLink) else None


def start_level(link: Link, log_scale: float) -> float:
    """The predictor that gives this log scale, kept off the flat part of the link just above its floor."""
    return float(np.fmax(link.link(np.array(log_scale)), 0.0)) if isinstance(link, SoftFloorLink) else log_scale


def check_floor(y: Floats, label: str, family: str, b: float, *, is_log: bool = False) -> None:
    """Warn where the response is in units so small that the floor, b or e^b, would decide the fitted scale."""
    sd, floor = y.std(), np.exp(b) if is_log else b
    if 0 < sd < 2 * floor:
        advised = f"{np.log(sd / 100):.0f}" if is_log else f"{sd / 100:.1g}"
        warn(
            f"With b={b:g}, {family} holds the scale above {floor:.2g}, but the standard deviation of {label!r} is "
            f"only {sd:.2g}. Rescale the response, or use {family}(b={advised})."
        )
