"""Standard errors and limits on the response's scale, from linear predictors (K, n) with covariances (K, K, n)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.errors import warn
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.links import Values, quietly
from pygam_formula.fitting.results.fitted import Fitted

_ROUNDS = 3
_STEP = 1e-3


def standard_errors(eta_covariance: Floats) -> Floats:
    return np.sqrt(np.einsum("kkn->kn", eta_covariance))


@quietly
def response_errors(fitted: Fitted, eta: Floats, eta_covariance: Floats) -> Floats:
    """By the delta method; in the shape of the family's ``mean``."""
    derivatives = fitted.family.mean_slopes(eta, fitted.theta)
    if len(eta) == 1:
        return np.abs(derivatives[0]) * np.sqrt(eta_covariance[0, 0])
    return np.sqrt(np.maximum(np.einsum("a...n,abn,b...n->...n", derivatives, eta_covariance, derivatives), 0))


@quietly
def response_limits(fitted: Fitted, eta: Floats, eta_covariance: Floats, multiplier: float) -> tuple[Floats, Floats]:
    """Confidence limits, formed on the link scale.

    What has no link of its own gets one: the logit for a class's probability, the log for a mean of two predictors.
    """
    family = fitted.family
    mean, reach = family.mean(eta, fitted.theta), multiplier * standard_errors(eta_covariance)
    if fitted.family.has_classes:
        ratio = multiplier * response_errors(fitted, eta, eta_covariance) / np.maximum(mean * (1 - mean), 1e-300)
        return special.expit(special.logit(mean) - ratio), special.expit(special.logit(mean) + ratio)
    if len(eta) > 1 and mean.ndim == 1:
        factor = np.exp(multiplier * response_errors(fitted, eta, eta_covariance) / np.maximum(mean, 1e-300))
        return mean / factor, mean * factor
    return limits_of_mean(fitted, eta, eta - reach, eta + reach)


@quietly
def limits_of_mean(fitted: Fitted, eta: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """From limits for η, cut down to those that give the family a mean; NaN where none of them does."""
    ends = [fitted.family.within_range(eta, end) for end in (lower, upper)]
    is_empty = (ends[0] > upper) | (ends[1] < lower)
    means = [fitted.family.mean(np.where(is_empty, np.nan, end), fitted.theta) for end in ends]
    return np.minimum(*means), np.maximum(*means)


def warn_if_out_of_range(fitted: Fitted, eta: Floats) -> None:
    """A fit that ends on the edge of the range may pass it by rounding error."""
    (low, high), family = fitted.family.eta_range, fitted.family
    slack = 1e-8 * np.abs(fitted.coef).max()
    if eta.size and (eta[0].min() < low - slack or eta[0].max() > high + slack):
        warn(
            f"Some of these predictions are outside the range of the {family.name} family's mean, which the "
            f"{family.links[0].name} link does not keep to. They mean nothing: stay nearer the data, or use a link "
            f"such as {'logit' if family.mean_range[1] == 1 else 'log'}."
        )


@quietly
def prediction_limits(
    fitted: Fitted, eta: Floats, eta_covariance: Floats, weights: Values, level: float
) -> tuple[Floats, Floats]:
    """Limits for a new response, from its own distribution and the linear predictors' uncertainty together.

    They have the shape of the family's ``mean``. Of several parameters, the first is the response's location and gets
    these limits; the others are never observed, and keep their confidence limits.
    """
    multiplier = fitted.multiplier(level)
    if fitted.family.is_least_squares:
        reach = multiplier * np.sqrt(eta_covariance[0, 0] + fitted.scale / weights)
        return eta[0] - reach, eta[0] + reach
    if (count := fitted.family.n_responses) > 1:
        noise = fitted.family.unit_variance(eta, fitted.theta)
        reach = multiplier * np.sqrt(standard_errors(eta_covariance)[:count] ** 2 + noise)
        return eta[:count] - reach, eta[:count] + reach
    values, vectors = np.linalg.eigh(np.nan_to_num(eta_covariance.T))
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).T
    if fitted.family.has_classes:
        return _likely_classes(fitted, eta, root, level)
    lower, upper = (_Tail(fitted, eta, root, weights, side).limit(multiplier) for side in (-1, 1))
    if fitted.family.mean_names is None:
        return lower, upper
    limits = response_limits(fitted, eta, eta_covariance, multiplier)
    limits[0][0], limits[1][0] = lower, upper
    return limits


@dataclass(frozen=True, eq=False)
class _Tail:
    """A response is a function of independent normal deviates: one for its own noise, and one along each ``root[k]``.

    Its quantile is taken as the extreme on the sphere whose radius is the normal quantile (Hasofer and Lind 1974).
    That is exact where some transformation of the response is linear in the deviates, and costs a few quantiles.
    """

    fitted: Fitted
    eta: Floats
    root: Floats
    weights: Values
    side: int

    def limit(self, radius: float) -> Floats:
        eta, limit = self.eta, self._quantile(self.eta, radius)
        latest = limit
        for _ in range(_ROUNDS):
            here = self._deviate(eta, latest)
            derivatives = np.array([(here - self._deviate(eta + _STEP * each, latest)) / _STEP for each in self.root])
            derivatives = np.where(np.isfinite(derivatives), derivatives, 0)
            noise = radius / np.sqrt(1 + np.sum(np.square(derivatives), axis=0))
            eta = self.fitted.family.within_range(
                self.eta, self.eta + np.einsum("kn,kjn->jn", noise * derivatives, self.root)
            )
            latest = self._quantile(eta, noise)
            limit = np.fmax(limit, latest) if self.side > 0 else np.fmin(limit, latest)
        return limit

    def _quantile(self, eta: Floats, noise: Values) -> Floats:
        return self._distribution(eta).quantile(special.ndtr(self.side * np.minimum(noise, 8.0)))

    def _deviate(self, eta: Floats, y: Floats) -> Floats:
        """The standard normal deviate that corresponds to y in the response's distribution at η."""
        distribution = self._distribution(eta)
        return self.side * special.ndtri(distribution.cdf(y) if self.side > 0 else distribution.cdf_below(y))

    def _distribution(self, eta: Floats) -> Distribution:
        return self.fitted.family.interval_distribution(eta, self.fitted.theta, self.fitted.scale, self.weights)


def _likely_classes(fitted: Fitted, eta: Floats, root: Floats, level: float) -> tuple[Floats, Floats]:
    """Limits for each class's indicator, from the fewest classes that together reach the level.

    The upper one is 1 for those classes; the lower one is 1 for a class that reaches the level alone.
    """
    steps = [sign * np.sqrt(len(root)) * each for each in root for sign in (-1, 1)]
    chances = np.mean([fitted.family.mean(eta + step, fitted.theta) for step in steps], axis=0)
    order = np.argsort(-chances, axis=0)
    ranked, upper = np.take_along_axis(chances, order, axis=0), np.empty_like(chances)
    np.put_along_axis(upper, order, np.cumsum(ranked, axis=0) - ranked < level, axis=0)
    return upper * (upper.sum(axis=0) == 1), upper
