"""The scaled t family: (y − μ)/σ has Student's distribution on ν degrees of freedom."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.families import jets
from pygam_formula.families.distributions import Distribution, Standard
from pygam_formula.families.exponential.base import start_through
from pygam_formula.families.extended.base import ThetaFamily, constants
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import REAL, Link, Values, resolve_link
from pygam_formula.families.options import fixed_or_start, unless
from pygam_formula.families.response import Response


@dataclass(frozen=True, repr=False)
class ScaledT(ThetaFamily):
    """y = μ + σt, for Student's t on ν degrees of freedom. The search works with log(ν − min_df) and log σ."""

    min_df: float = 3.0

    name = "scat"
    mean_range = REAL
    default_links = ("identity",)
    _bounds = ((-14.0, 20.0), (-150.0, 150.0))
    _long_name = "Scaled t"
    has_working_model = True

    def _arguments(self) -> dict[str, object]:
        return {**super()._arguments(), "min.df": unless(self.min_df, 3)}

    def start(self, response: Response) -> Floats:
        return start_through(self.link, _without_outliers(response.y))[None]

    def _guess(self, response: Response) -> Sequence[float]:
        return self.min_df + 4, 0.8 * _without_outliers(response.y).std() or 1.0

    def _theta_of(self, parameters: Sequence[float]) -> Floats:
        return np.log([parameters[0] - self.min_df, parameters[1]])

    def _parameters(self, theta: list[Jet]) -> list[Jet]:
        return constants(self.fixed) or [self.min_df + jets.exp(theta[0]), jets.exp(theta[1])]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        df, sigma = self._parameters(theta)
        error = jets.through(self.link, eta[0]) - response.y
        return (df + 1) / 2 * jets.log1p(error * error / (df * sigma * sigma))

    def _saturated_log_density(self, y: Floats, theta: list[Jet], log_scale: Jet) -> Jet:
        """Written as a correction to the Gaussian's, which vanishes as ν grows."""
        df, sigma = self._parameters(theta)
        errors = jets.stirling_error((df + 1) / 2) - jets.stirling_error(df / 2)
        return (df * jets.log1p(1 / df) - 1) / 2 + errors - jets.log(sigma * np.sqrt(2 * np.pi))

    def _mean_information(self, eta: Floats, theta: Floats) -> Floats:
        df, sigma = self.natural_theta(theta)
        return (df + 1) / ((df + 3) * sigma**2)

    def unit_variance(self, eta: Floats, theta: Floats) -> Floats:
        """Where the variance is infinite, Pearson residuals are in units of σ."""
        df, sigma = self.natural_theta(theta)
        return sigma**2 * (df / (df - 2) if df > 2 else 1)

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        df, sigma = self.natural_theta(theta)
        return Standard("t", df=df, loc=self.mean(eta, theta), scale=sigma)


def _without_outliers(y: Floats) -> Floats:
    """y held within Tukey's outer fences, so that wild values do not decide where the search starts."""
    low, high = np.quantile(y, [0.25, 0.75])
    return np.clip(y, low - 3 * (high - low), high + 3 * (high - low)) if high > low else y


def scat(theta: Sequence[float] | None = None, link: str | Link = "identity", min_df: float = 3) -> ScaledT:
    """Continuous responses with heavy tails: (y − μ)/σ has Student's distribution on ν degrees of freedom.

    Args:
        theta: (ν, σ): positive to fix them, negative to start their search from those sizes. By default they are
            estimated.
        link: ``"identity"``, ``"log"`` or ``"inverse"``.
        min_df: The least ν that may be estimated.

    Example:
        >>> from pygam_formula import datasets, families, gam
        >>> data = datasets.load("quakes")
        >>> model = gam("stations ~ mag", data, families.scat(min_df=5))
        >>> model.family
        scat(min.df=5)
    """
    least = checked_number("min.df of scat", min_df, above=0)
    fixed, initial = fixed_or_start(theta, "scat", 2)
    if initial:
        checked_number("With this min.df, the starting degrees of freedom of scat", initial[0], above=least)
    return ScaledT(resolve_link(link, "scat", ("identity", "log", "inverse")), fixed, initial, least)
