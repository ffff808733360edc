"""Prediction limits: those of a new response, which may be of a group that the fit never saw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.links import Values, quietly
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.new_data import NewData
from pygam_formula.inference.prediction.new_groups import NewGroups
from pygam_formula.inference.scales import Figures, Limits, Mean, Scale, models_by_row

_ROUNDS = 3
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class NewResponses:
    """The response's ``scale`` on some rows, with limits for a new response in place of those for the mean."""

    scale: Scale
    groups: NewGroups
    rows: NewData
    level: float

    @quietly
    def figures(self, eta: Floats, covariances: Floats, reach: Values | None) -> Figures:
        assert reach is not None
        fitted, count = self.scale.fitted, self.scale.fitted.family.n_predictors
        figures = self.scale.figures(eta, covariances, None)
        arrays = (
            eta[:count],
            covariances[:count, :count] + self.groups.covariances(self.rows.frame),
            self.rows.new_sizes,
            np.broadcast_to(reach, eta.shape[1]),
        )
        ends = np.full((2, *figures["fit"].shape), np.nan)
        for rows, model in models_by_row(fitted, self.rows.response):
            ends[..., rows] = _limits(model, self.level, *(each[..., rows] for each in arrays))
        return figures | {"lower": self.scale.in_units(ends[0]), "upper": self.scale.in_units(ends[1])}


def _limits(fitted: Fitted, level: float, eta: Floats, covariances: Floats, weights: Floats, reach: Floats) -> Limits:
    """From the response's own distribution and the linear predictors' uncertainty together.

    Of several parameters, the first is the response's location and gets these limits. The others are never observed,
    and keep their confidence limits.
    """
    family, count = fitted.family, fitted.family.n_responses
    if family.is_least_squares or count > 1:
        noise = family.unit_variance(eta, fitted.theta) if count > 1 else fitted.scale / weights
        margin = reach * np.sqrt(np.einsum("kkn->kn", covariances)[:count] + noise)
        return eta[:count] - margin, eta[:count] + margin
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances.T))
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).T
    if family.has_classes:
        return _likely_classes(fitted, eta, root, level)
    lower, upper = (_Tail(fitted, eta, root, weights, side).limit(reach)[None] for side in (-1, 1))
    if family.mean_names is None:
        return lower, upper
    others = Mean(fitted).figures(eta, covariances, reach)
    return np.vstack([lower, others["lower"][1:]]), np.vstack([upper, others["upper"][1:]])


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

    def limit(self, radius: Floats) -> Floats:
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


def _likely_classes(fitted: Fitted, eta: Floats, root: Floats, level: float) -> Limits:
    """Limits for each class's indicator, from the fewest classes that together reach the level.

    The upper one is 1 for those classes; the lower one is 1 for a class that reaches the level alone.
    """
    steps = [sign * np.sqrt(len(root)) * each for each in root for sign in (-1, 1)]
    chances = np.mean([fitted.family.mean(eta + step, fitted.theta) for step in steps], axis=0)
    order = np.argsort(-chances, axis=0)
    ranked, upper = np.take_along_axis(chances, order, axis=0), np.empty_like(chances)
    np.put_along_axis(upper, order, np.cumsum(ranked, axis=0) - ranked < level, axis=0)
    return upper * (upper.sum(axis=0) == 1), upper
