"""The extended log-F (ELF) family of Fasiolo, Wood, Zaffran, Nedellec and Goude (2021): a smoothed pinball loss.

With z = (y − μ) / spread, a row's loss is [(τ − 1) z + h log(1 + exp(z / h))] / σ. That is the pinball loss of the
level τ averaged over logistic noise of the scale h, so it has the derivatives that REML needs. The family describes one
quantile and no distribution. ``qgam`` chooses h and σ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.columns.text import conversion_advice
from pygam_formula.data.frame import Column, Factor
from pygam_formula.errors import DataError, GAMError
from pygam_formula.families.base import Family, Loss, LossSlopes
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.links import LINKS, REAL, Link, Values
from pygam_formula.families.response import Response, has_columns, is_boolean, numbers

# The expected curvature's share of the information. Where no row happens to lie near the fit, as in a small group,
# the observed curvature is next to nothing, and by itself would give absurd standard errors.
_EXPECTED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class SpreadResponse(Response):
    """A response with each row's relative spread, as a second formula has estimated it."""

    spread: Floats | None = None

    @property
    def outcomes(self) -> Floats:
        return self.y[:, None]


def spread_of(response: Response) -> Values:
    return response.spread if isinstance(response, SpreadResponse) and response.spread is not None else 1.0


@dataclass(frozen=True, repr=False)
class ExtendedLogF(Family):
    """The smoothed pinball loss of one quantile.

    Attributes:
        quantile: The probability of the quantile that is estimated.
        level: τ in the loss. It differs from ``quantile`` by as much as undoes the bias of smoothing the loss.
        bandwidth: h, in the response's units.
        sigma: σ, in the response's units. Its reciprocal is the learning rate, which weighs the loss against the prior.
    """

    quantile: float = 0.5
    level: float = 0.5
    bandwidth: float = 1.0
    sigma: float = 1.0

    name = "elf"
    mean_range = REAL
    has_r_squared = False
    fits_quantile = True

    def _arguments(self) -> dict[str, object]:
        return {"quantile": self.quantile}

    @property
    def links(self) -> tuple[Link, ...]:
        return (LINKS["identity"],)

    def title(self, theta: Floats) -> str:
        return f"elf, for the {self.quantile:.10g} quantile"

    def natural_theta(self, theta: Floats) -> Floats:
        """log σ, as in R's qgam."""
        return np.log([self.sigma])

    def response(self, column: Column, weights: Floats | None, label: str) -> Response:
        if isinstance(column, Factor) and not is_boolean(column):
            cure = conversion_advice(label, column.levels) or "For classes, use gam() with binomial, ocat or multinom"
            raise DataError(f"Quantiles need a numeric response, but {label!r} is a factor. {cure}.")
        if has_columns(column):
            raise DataError(f"Quantiles need a response of one column, but {label!r} has {column.shape[1]}.")
        return Response.of(numbers(column, label, self.name), weights)

    def start(self, response: Response) -> Floats:
        return response.y[None]

    def start_weights(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The expected curvature. Calibration makes it the variance of the score, which is about τ(1 − τ) / σ²."""
        return (response.weights * self.level * (1 - self.level) / (self.sigma * spread_of(response)) ** 2)[None]

    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss:
        width = self.bandwidth * spread_of(response)
        t = (response.y - eta[0]) / width
        # All comes from one exponential, which cannot overflow.
        tail = np.exp(-np.abs(t))
        lesser, pinball_slope = tail / (1 + tail), self.level - (t < 0)
        size = response.weights * (self.bandwidth / self.sigma)
        value = size * (pinball_slope * t + np.log1p(tail))
        gradient = size / width * (np.where(t < 0, -lesser, lesser) - pinball_slope)
        return Loss(value, gradient[None], (size / width**2 * lesser * (1 - lesser))[None, None])

    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes:
        width, n = self.bandwidth * spread_of(response), len(response.y)
        half = np.tanh((response.y - eta[0]) / (2 * width))
        third = response.weights * (self.bandwidth / self.sigma / 4) / width**3 * half * (1 - half * half)
        by_theta = (np.empty((*shape, n)) for shape in ((0,), (0, 0), (0, 1), (0, 1, 1)))
        return LossSlopes(third[None, None, None], *by_theta)

    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        observed, expected = self.loss(response, eta, theta).curvature, self.start_weights(response, eta, theta)
        return (1 - _EXPECTED_SHARE) * observed + _EXPECTED_SHARE * expected

    def saturated(self, response: Response, theta: Floats, scale: float) -> tuple[float, Floats, Floats]:
        return -float(self._log_normaliser(response).sum()), np.zeros(1), np.zeros((1, 1))

    def log_likelihood(self, response: Response, eta: Floats, theta: Floats, scale: float) -> Floats:
        return -self.loss(response, eta, theta).value - self._log_normaliser(response)

    def _log_normaliser(self, response: Response) -> Floats:
        """The log of the integral of exp(−loss) over y, times the row's weight."""
        ratio = self.bandwidth / self.sigma
        log_beta = special.betaln(ratio * self.level, ratio * (1 - self.level))
        return response.weights * (np.log(self.bandwidth * spread_of(response)) + log_beta)

    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        least = self.bandwidth / self.sigma * (special.entr(self.level) + special.entr(1 - self.level))
        return 2 * np.maximum(self.loss(response, eta, theta).value - response.weights * least, 0)

    def mean(self, eta: Floats, theta: Floats) -> Floats:
        return eta[0]

    def mean_slopes(self, eta: Floats, theta: Floats) -> Floats:
        return np.ones_like(eta)

    def can_simulate(self, response: Response) -> bool:
        return False

    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        raise GAMError(
            "A quantile model assumes no distribution, so it has no prediction intervals, probabilities or random "
            "responses. For limits on a new response, fit them as quantiles: qgam(..., quantile=[0.025, 0.975])."
        )

    def _pearson_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Each row's score over its standard deviation."""
        score, variance = -self.loss(response, eta, theta).gradient[0], self.start_weights(response, eta, theta)[0]
        return np.divide(score, np.sqrt(variance), out=np.zeros_like(score), where=variance > 0)

    def _working_residuals(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """The loss is all but straight at most rows, so a Newton step of their own would be no use in a plot."""
        return response.y - eta[0]
