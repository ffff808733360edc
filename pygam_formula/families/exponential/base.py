"""What the exponential families share: every derivative follows from the link and the variance function."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pygam_formula.arrays import Bools, Floats
from pygam_formula.families.base import NO_DEVIANCE, Family, Loss, LossSlopes
from pygam_formula.families.exponential.variance_functions import BinomialVariance, PowerVariance, Variance
from pygam_formula.families.links import IDENTITY, LOG, LOGIT, UNIT, Link, quietly
from pygam_formula.families.response import Response

# e^690 is 1e300: as far as an exponential can go, with room left to multiply it by a weight.
_LARGEST_EXPONENT = 690.0


@dataclass(frozen=True, repr=False)
class ExponentialFamily(Family):
    """A family with the variance φV(μ), whose loss is half its deviance.

    With s = μ′/V, the derivative of the canonical parameter in η, the gradient of the loss is (μ − y) s.
    """

    link: Link

    is_exponential = True
    has_working_model = True

    @property
    @abstractmethod
    def variance_function(self) -> Variance: ...

    @property
    def links(self) -> tuple[Link, ...]:
        return (self.link,)

    @cached_property
    def is_canonical(self) -> bool:
        return self.link == self.variance_function.canonical_link

    @cached_property
    def is_least_squares(self) -> bool:
        return self.link == IDENTITY and self.is_canonical

    @property
    def mean_range(self) -> tuple[float, float]:
        return self.variance_function.mean_range

    def variance(self, mu: Floats) -> Floats:
        return self.variance_function.value(mu)

    def mean(self, eta: Floats, theta: Floats) -> Floats:
        return self.link.inverse(eta[0])

    def mean_slopes(self, eta: Floats, theta: Floats) -> Floats:
        return self.link.mu_eta(eta)

    def start(self, response: Response) -> Floats:
        return start_through(self.link, self._start_mean(response))[None]

    def _start_mean(self, response: Response) -> Floats:
        return response.y

    @quietly
    def loss(self, response: Response, eta: Floats, theta: Floats) -> Loss:
        if self.is_canonical and self.link in _SHORTCUTS:
            value, gradient, curvature = _SHORTCUTS[self.link](response, eta[0])
        else:
            value, gradient, curvature = self._unit_loss(response, eta[0])
        return Loss(response.weigh(value), response.weigh(gradient)[None], response.weigh(curvature)[None, None])

    def _unit_loss(self, response: Response, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mu, slope, error, s = self._first_order(response, eta)
        value = self.variance_function.half_deviance(response, eta, self.link, mu)
        if (admitted := self.link.admits(eta)) is not True:
            value = np.where(admitted, value, np.inf)
        if not self.is_canonical:
            slope = slope + error * (
                self.link.derivative_ratios(eta)[0] - s * self.variance_function.derivatives(mu)[0]
            )
        return value, error * s, slope * s

    def _first_order(self, response: Response, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, μ′, μ − y and s."""
        mu, slope = self.link.inverse(eta), self.link.mu_eta(eta)
        error, variance = self.variance_function.error_and_value(response.y, eta, self.link, mu)
        return mu, slope, error, slope / variance

    @quietly
    def loss_slopes(self, response: Response, eta: Floats, theta: Floats) -> LossSlopes:
        if self.is_canonical:
            third = self.information_by_eta(response, eta)
        else:
            mu, slope, error, s = self._first_order(response, eta[0])
            a, b = self.link.derivative_ratios(eta[0])
            v1, v2 = self.variance_function.derivatives(mu)
            u = a - s * v1  # s′/s
            third = response.weigh(s * (slope * (a + 2 * u) + error * (u * u + b - a * a - s * (u * v1 + slope * v2))))
        n = len(third)
        return LossSlopes(third[None, None, None], *(np.empty((0, *shape, n)) for shape in ((), (0,), (1,), (1, 1))))

    @quietly
    def information(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        if self.is_canonical and self.link in _SHORTCUTS:
            return response.weigh(self.link.mu_eta(eta[0]))[None, None]
        _, slope, _, s = self._first_order(response, eta[0])
        return response.weigh(slope * s)[None, None]

    @quietly
    def information_by_eta(self, response: Response, eta: Floats) -> Floats:
        if self.is_canonical and self.link in _SHORTCUTS:
            return response.weigh(self.link.mu_eta(eta[0]) * self.link.derivative_ratios(eta[0])[0])
        mu, slope, _, s = self._first_order(response, eta[0])
        return response.weigh(
            slope * s * (2 * self.link.derivative_ratios(eta[0])[0] - s * self.variance_function.derivatives(mu)[0])
        )

    @quietly
    def deviance(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        half = self.variance_function.half_deviance(response, eta[0], self.link, self.link.inverse(eta[0]))
        return 2 * response.weigh(np.maximum(half, 0))

    def null_deviance(
        self, response: Response, eta: Floats, theta: Floats, offset: Floats | None = None, intercept: bool = True
    ) -> float:
        if intercept and (offset is None or not offset.any()):
            level = self.link.link(np.array([response.average]))
            if np.isfinite(level).all():
                return float(self.deviance(response, np.broadcast_to(level, eta.shape), theta).sum())
        return super().null_deviance(response, eta, theta, offset, intercept)

    def on_edge(self, response: Response, eta: Floats, deviances: Floats) -> Bools:
        if self.known_scale is None and self.mean_range != UNIT and not self.is_least_squares:
            return vanished_means(response, self.link.inverse(eta[0]), self.variance_function == PowerVariance(0.0))
        return super().on_edge(response, eta, deviances)

    @quietly
    def pearson_sums(self, response: Response, eta: Floats) -> Floats:
        """Pearson's statistic, Σ s and Σ s², where s = V′(μ)(y − μ)/V(μ). ``fletcher_scale`` takes these sums."""
        mu = self.link.inverse(eta[0])
        error, variance = self.variance_function.error_and_value(response.y, eta[0], self.link, mu)
        relative = error / variance
        s = -self.variance_function.derivatives(mu)[0] * relative
        return np.array([response.weights @ (error * relative), s.sum(), s @ s])

    def unit_variance(self, eta: Floats, theta: Floats) -> Floats:
        mu = self.link.inverse(eta[0])
        return self.variance_function.error_and_value(mu, eta[0], self.link, mu)[1]


def fletcher_scale(pearson_sums: Floats, n_rows: int, edf: float) -> float:
    """Fletcher's (2012) estimate of φ: Pearson's, divided by 1 + s̄.

    A divisor that is less than its own standard error cannot be told from zero, so it is held there. That never
    happens for counts or proportions, whose every 1 + s is positive.
    """
    pearson, total, squares = pearson_sums
    divisor = 1.0
    if np.isfinite(squares):
        standard_error = np.sqrt(max(squares - total**2 / n_rows, 0)) / n_rows
        divisor = max(1 + total / n_rows, standard_error) or 1.0
    return float(pearson / (n_rows - edf) / divisor)


def vanished_means(response: Response, mu: Floats, is_gaussian: bool = False) -> Bools:
    """The zeros whose fitted mean is nothing beside the average response, in whatever units.

    A fit stops lowering such a mean once its deviance is negligible, and a Gaussian zero's deviance is μ².
    """
    ratio = mu / (response.average or 1.0)
    return (response.y == 0) & ((ratio**2 if is_gaussian else ratio) < NO_DEVIANCE)


@quietly
def start_through(link: Link, mu: Floats) -> Floats:
    """g(μ), with a typical value in the rows where the link does not take μ, such as the log of a Gaussian zero."""
    eta = link.link(mu)
    valid = np.isfinite(eta) & link.admits(eta)
    if valid.all():
        return eta
    return np.where(valid, eta, np.median(eta[valid]) if valid.any() else link.link(np.array(0.5)))


def scale_derivatives(value: Any, first: Any, second: Any = 0.0) -> tuple[float, Floats, Floats]:
    """The result of ``saturated`` where there is no θ: a value, and its two derivatives in log φ."""
    return float(value), np.array([first], dtype=float), np.array([[second]], dtype=float)


# The loss under the three commonest canonical links, which meet millions of rows, with few passes over them.


def _squared_loss(response: Response, eta: Floats) -> tuple[Floats, Floats, Floats]:
    error = eta - response.y
    return error * error / 2, error, np.ones(len(eta))


def _poisson_loss(response: Response, eta: Floats) -> tuple[Floats, Floats, Floats]:
    mu = np.exp(eta)
    error = mu - response.y
    value = response.log_y - eta
    value *= response.y
    value += error
    return value, error, np.maximum(mu, np.exp(-_LARGEST_EXPONENT), out=mu)


def _logistic_loss(response: Response, eta: Floats) -> tuple[Floats, Floats, Floats]:
    odds = np.abs(eta)
    np.minimum(odds, _LARGEST_EXPONENT, out=odds)
    np.exp(np.negative(odds, out=odds), out=odds)  # of the less likely outcome
    value = np.log1p(odds)
    scratch = odds + 1
    smaller = np.divide(odds, scratch, out=odds)
    curvature = smaller / scratch
    miss = np.subtract(~np.signbit(eta), response.y, out=scratch)  # the likelier outcome, less y
    error = np.subtract(miss, np.copysign(smaller, eta, out=smaller), out=smaller)
    value += np.multiply(miss, eta, out=miss)
    return BinomialVariance.less_entropy(response, value), error, curvature


_SHORTCUTS = {IDENTITY: _squared_loss, LOG: _poisson_loss, LOGIT: _logistic_loss}
