"""The Tweedie distribution for 1 < p < 2: a sum of Poisson(λ) gamma amounts, each of shape α = (2 − p)/(p − 1).

Its density and distribution function are series over the number of amounts j (Dunn and Smyth 2005). The terms form
a bell about j = λ. Where the bell is wide, every few terms stand for all (the trapezoid rule converges geometrically),
so the work for a row is bounded however large y is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats, runs_of
from pygam_formula.families import jets
from pygam_formula.families.distributions import FAR_TAIL, Distribution, Standard
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import Values, quietly
from pygam_formula.families.response import interpolation

_BLOCK_ROWS = 500


def smooth_width(p: float) -> float:
    """A width of log y over which the saturated log-density can be interpolated, to about 1e-11.

    It is a power of two, and so seldom changes during a search.
    """
    return float(np.exp2(np.floor(np.log2(3 * (p - 1)))))


def saturated_log_density(y: Floats, p: Jet, log_scale: Jet) -> Jet:
    """log f(y) where μ = y."""
    positive = np.flatnonzero(y > 0)
    if not len(positive):
        return Jet(np.zeros(len(y)))
    log_y = np.log(y[positive])
    nodes, matrix = interpolation(log_y, smooth_width(p.value))
    blocks = [(run, _log_series(nodes[run], p, log_scale)) for run in runs_of(len(nodes), _BLOCK_ROWS)]
    series = jets.assembled(len(nodes), blocks).map(matrix.dot)
    return jets.assembled(len(y), [(y <= 0, Jet(0.0)), (positive, series - log_y)])


def saturated_log_density_by_row(y: Floats, p: Jet, log_scale: Jet) -> Jet:
    """The same, where each row has its own p and φ."""
    if not (np.isfinite(p.value).all() and np.isfinite(log_scale.value).all()):
        return Jet(np.full(len(y), np.nan))
    if len(y) and np.ptp(p.value) == 0 and np.ptp(log_scale.value) == 0:
        return saturated_log_density(y, p.take(0), log_scale.take(0))
    positive, parts = np.flatnonzero(y > 0), [(np.flatnonzero(y == 0), Jet(0.0))]
    for run in runs_of(len(positive), _BLOCK_ROWS):
        rows = positive[run]
        log_y, own_p = np.log(y[rows]), p.take(0 if np.ptp(p.value) == 0 else rows[:, None])
        parts.append((rows, _log_series(log_y, own_p, log_scale.take(rows[:, None])) - log_y))
    return jets.assembled(len(y), parts)


def _log_series(log_y: Floats, p: Jet, log_scale: Jet) -> Jet:
    """log y f(y) where μ = y. With Stirling's error s, the j-th term is

    √α / 2π · exp(−(1 + α)(j log(j/λ) − j + λ) − s(j) − s(jα)).

    p and φ are scalars, or columns.
    """
    shape = (2 - p) / (p - 1)
    log_rate = (2 - p) * log_y[:, None] - log_scale - jets.log(2 - p)
    j, stride = _window(np.exp(log_rate.value), 1 + shape.value, 1 + shape.value)
    distinct, positions = np.unique(j, return_inverse=True)
    positions = positions.reshape(j.shape)
    if np.ndim(shape.value):
        errors = jets.stirling_error(shape * j) + jets.stirling_error(Jet(distinct)).take(positions)
    else:
        errors = (jets.stirling_error(shape * distinct) + jets.stirling_error(Jet(distinct))).take(positions)
    gap = log_rate - np.log(j)
    log_terms = (gap - jets.expm1(gap)) * j * (1 + shape) - errors
    largest = log_terms.value.max(axis=1)
    total = jets.exp(log_terms - largest[:, None]).map(lambda terms: terms.sum(axis=1))
    return jets.log(total) + (jets.log(shape) / 2).map(np.squeeze) + (largest + np.log(stride[:, 0] / (2 * np.pi)))


def _window(rate: Floats, narrowing: Values, sharpening: Values) -> tuple[Floats, Floats]:
    """The terms to sum, a row for each λ, and their spacing.

    They span a bell of variance λ/narrowing, and resolve detail of variance λ/sharpening.
    """
    rate = np.nan_to_num(rate, posinf=0)
    reach = 8.5 * np.sqrt(rate / narrowing) + 1
    first = np.maximum(np.floor(rate - reach), 1)
    stride = np.where(first > 1, np.maximum(np.floor(np.sqrt(rate / sharpening) / 1.4), 1), 1)
    n_terms = np.max((np.minimum(rate - first, reach + 1) + reach + 16 / narrowing) / stride) + 2
    return first + stride * np.arange(int(n_terms)), stride


def _log_far_tail(rate: Floats, shape: Floats, x: Floats, side: int) -> Floats:
    """log P(Y ≤ x), or on side 1 log P(Y > x). Here the terms' bell is about the j that is likeliest given x."""
    j, stride = _window(np.exp((np.log(rate) + shape * np.log(x / shape)) / (1 + shape)), 1.0, 1 + shape)
    log_masses = j * np.log(rate) - rate - special.gammaln(j + 1) + np.log(stride)
    total = special.logsumexp(log_masses + Standard("gamma", a=j * shape).log_tails(x)[side], axis=1)
    return total if side else np.logaddexp(total, -rate[:, 0])


@dataclass(frozen=True, eq=False)
class CompoundPoisson(Distribution):
    """The Tweedie distribution with the mean ``mu`` and the variance ``scale`` × muᵖ."""

    mu: Floats
    p: Values
    scale: Values

    def mean(self) -> Floats:
        return self.mu

    @quietly
    def variance(self) -> Floats:
        return self.scale * self.mu**self.p

    @quietly
    def cdf(self, y: Values) -> Floats:
        y = np.asarray(y)
        continuous = self._in_blocks(self._positive_cdf, np.maximum(y, 0) / self._unit())
        return np.where(y < 0, 0.0, np.minimum(np.exp(-self._rate()) + continuous, 1))

    def cdf_below(self, y: Values) -> Floats:
        return self.cdf(y) * (np.asarray(y) > 0)

    @quietly
    def log_tails(self, y: Values, below: bool = False) -> Floats:
        lower = self.cdf_below(y) if below else self.cdf(y)
        logs = np.log([lower, 1 - lower])
        rate, shape, x = np.broadcast_arrays(self._rate(), self._shape, y / self._unit())
        logs[0] = np.where((x == 0) & (not below), -rate, logs[0])
        for side, far in enumerate((logs < np.log(FAR_TAIL)) & (x > 0)):
            if far.any():
                logs[side, far] = _log_far_tail(rate[far, None], shape[far, None], x[far, None], side)
        return logs

    @quietly
    def quantile(self, probability: Values) -> Floats:
        return self._unit() * self._in_blocks(self._unit_quantile, probability)

    @quietly
    def draw(self, rng: np.random.Generator) -> Floats:
        rate = self._rate()
        valid = rate < 1e18
        amounts = rng.gamma(np.where(valid, rng.poisson(np.where(valid, rate, 0)) * self._shape, 0))
        return np.where(valid, amounts * self._unit(), np.nan)

    @property
    def _shape(self) -> Values:
        return (2 - self.p) / (self.p - 1)

    def _rate(self) -> Floats:
        return self.mu ** (2 - self.p) / (self.scale * (2 - self.p))

    def _unit(self) -> Floats:
        """The scale of each gamma amount."""
        return self.scale * (self.p - 1) * self.mu ** (self.p - 1)

    def _in_blocks(self, function: Callable[[Floats, Floats, Floats], Floats], argument: Values) -> Floats:
        """function(argument, shapes jα, Poisson probabilities of j), on blocks of rows with like λ."""
        rate, shape, values = np.broadcast_arrays(self._rate(), self._shape, argument)
        result = np.full(rate.shape, np.nan)
        rate, shape, values = rate.ravel(), shape.ravel(), values.ravel()
        order = np.argsort(rate)
        order = order[np.isfinite(rate[order])]
        for run in runs_of(len(order), _BLOCK_ROWS):
            rows = order[run]
            j, stride = _window(rate[rows, None], 1.0, 1 + shape[rows, None])
            gap = np.log(rate[rows, None] / j)
            log_mass = j * (gap - np.expm1(gap)) - jets.stirling_error(Jet(j)).value
            result.flat[rows] = function(
                values[rows], j * shape[rows, None], stride * np.exp(log_mass) / np.sqrt(2 * np.pi * j)
            )
        return result

    @staticmethod
    def _positive_cdf(x: Floats, shapes: Floats, masses: Floats) -> Floats:
        """P(0 < Y ≤ x), in units of the gamma scale."""
        matters = masses > 1e-17
        terms = np.zeros(masses.shape)
        terms[matters] = special.gammainc(shapes[matters], np.broadcast_to(x[:, None], masses.shape)[matters])
        return np.einsum("ij,ij->i", masses, terms)

    def _unit_quantile(self, probability: Floats, shapes: Floats, masses: Floats) -> Floats:
        """Newton's method on log x within a bracket, from the gamma distribution with the same moments."""
        positive = masses.sum(axis=1)
        target = probability - (1 - positive)
        mean = (masses * shapes).sum(axis=1) / positive
        dispersion = 1 + (masses * (shapes - mean[:, None]) ** 2).sum(axis=1) / (positive * mean)
        low, high = np.full(len(target), -700.0), np.log(2 * shapes[:, -1] + 100)
        log_x = np.clip(np.log(dispersion * special.gammaincinv(mean / dispersion, target / positive)), low, high)
        log_gammas = special.gammaln(shapes)
        rows = np.flatnonzero((target > 0) & (probability < 1))
        for _ in range(100):
            at = log_x[rows]
            excess = self._positive_cdf(np.exp(at), shapes[rows], masses[rows]) - target[rows]
            slopes = masses[rows] * np.exp(shapes[rows] * at[:, None] - np.exp(at)[:, None] - log_gammas[rows])
            low[rows], high[rows] = np.where(excess < 0, at, low[rows]), np.where(excess < 0, high[rows], at)
            newton = at - excess / slopes.sum(axis=1)
            inside = (newton >= low[rows]) & (newton <= high[rows])
            log_x[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
            rows = rows[np.abs(log_x[rows] - at) > 1e-8]
            if not len(rows):
                break
        return np.where(target <= 0, 0.0, np.where(probability >= 1, np.inf, np.exp(log_x)))
