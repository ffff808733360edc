"""Families that are given by a log density of named parameters. All else follows from that, or is optional.

A subclass states its ``parameters`` with their ``links``, and its ``functions``. The parameters that get no formula are
constants: each is one coefficient, so that every standard error allows for it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import DataError, GAMError
from pygam_formula.families.base import LossSums, NullModel, best_constants
from pygam_formula.families.distributions import Distribution
from pygam_formula.families.extended.base import ExtendedFamily, constants, row_minima
from pygam_formula.families.jets import Jet
from pygam_formula.families.links import IDENTITY, LOG, LOGIT, POSITIVE, REAL, UNIT, Link, Range, Values, quietly
from pygam_formula.families.response import Response, are_whole
from pygam_formula.families.tracing import traced

# The best constants are sought on this many of the response's quantiles, from the best of this many guesses.
_QUANTILES, _GUESSES = 400, 200
# A row's start is drawn to the best constant by this share of a typical row's curvature, which keeps it finite.
_SHRINKAGE = 0.1
# A shape can run off to its limit, as a negative binomial's size does on Poisson data. This ridge in each row, on the
# logs and logits after the first, stops it before the density is all rounding error. It moves others by about 1e-5.
_RIDGE = 1e-6
# The probability that sums and integrals over the response leave out of each tail.
_TAIL = 1e-12
_MOST_TERMS = 400


class Functions(NamedTuple):
    """Each takes the parameters in order: ``log_density`` and ``cdf`` after y, and ``quantile`` after a probability."""

    log_density: Callable[..., Any]
    mean: Callable[..., Any] | None = None
    cdf: Callable[..., Any] | None = None
    quantile: Callable[..., Any] | None = None
    start: Callable[[Floats], Mapping[str, Any]] | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class DensityFamily(ExtendedFamily):
    """A weight multiplies a row's log density. The saturated model frees the first parameter, and keeps the others.

    Attributes:
        n_constants: How many of the last parameters have no formula.
        estimates: Their values, once the model has been fitted.
        quartiles: The response's extremes and quartiles, once the data have been seen.
        guesses: Rough constants for the linear predictors.
        levels: The constants that suit the response best.
        first_range: The values of the first parameter at which the density exists.
    """

    n_constants: int = 0
    estimates: tuple[float, ...] = ()
    quartiles: tuple[float, ...] = field(default=(), compare=False)
    guesses: tuple[float, ...] = field(default=(), compare=False)
    levels: tuple[float, ...] = field(default=(), compare=False)
    first_range: Range = REAL
    is_discrete: bool = False

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """Their names, in the order of the formulas."""

    @property
    @abstractmethod
    def functions(self) -> Functions: ...

    def with_formulas(self, count: int) -> Self:
        return replace(self, n_constants=max(self.n_predictors - count, 0), estimates=())

    @property
    def constant_names(self) -> tuple[str, ...]:
        pairs = list(zip(self.parameters, self.links, strict=True))[self.n_predictors - self.n_constants :]
        return tuple(f"({name})" if link == IDENTITY else f"({link.name} {name})" for name, link in pairs)

    def fitted_to(self, eta: Floats) -> Self:
        return replace(self, estimates=tuple(float(each) for each in self._values(eta[:, 0])[self.n_formulas :]))

    def natural_theta(self, theta: Floats) -> Floats:
        return np.array(self.estimates)

    def title(self, theta: Floats) -> str:
        named = zip(self.parameters[self.n_formulas :], self.estimates, strict=False)
        return self.name + (f"({', '.join(f'{name}={value:.4g}' for name, value in named)})" if self.estimates else "")

    @property
    def is_count(self) -> bool:
        return self.is_discrete and self.link_of_mean is not None

    @property
    def has_r_squared(self) -> bool:
        return self.functions.mean is not None

    @property
    @quietly
    def link_of_mean(self) -> Link | None:
        values, mean = self._values(np.full((self.n_predictors, 1), 0.3)), self.functions.mean
        return self.links[0] if mean and mean(*values) is values[0] else None

    @property
    def eta_range(self) -> Range:
        return self.links[0].eta_range(self.first_range)

    @property
    def null_model(self) -> NullModel:
        return "constants" if self.n_predictors == 1 else "average" if self.link_of_mean else None

    def _values(self, eta: Floats) -> list[Floats]:
        return [link.inverse(predictor) for link, predictor in zip(self.links, eta, strict=True)]

    def _loss(self, response: Response, eta: list[Jet], theta: list[Jet]) -> Jet:
        others = zip(self.links[1:], eta[1:], self.guesses[1:], strict=False)
        moves = [predictor - guess for link, predictor, guess in others if link in (LOG, LOGIT)]
        return sum((_RIDGE * move * move for move in moves), self._unpenalised(response, eta))

    def _loss_value(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        return self._unpenalised(response, constants(eta)).value

    def _unpenalised(self, response: Response, eta: list[Jet]) -> Jet:
        loss = -traced(self.functions.log_density, [response.y, *super()._means(eta, [])])
        (low, high), first = self.eta_range, eta[0].value
        # An infinite density is no better than none: the fit must not be drawn to it.
        is_outside = (first < low) | (first > high) | np.isinf(loss.value)
        return Jet(np.where(is_outside, np.inf, loss.value), loss.terms, loss.order)

    def _means(self, eta: list[Jet], theta: list[Jet]) -> list[Jet]:
        mean = traced(self.functions.mean or _refusal(self.name, "mean"), super()._means(eta, theta))
        return [mean if np.shape(mean.value) else mean + np.zeros_like(eta[0].value)]

    def _saturated_loss(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        least = row_minima(lambda first: self._unpenalised(response, [first, *constants(eta[1:])]), eta[0])[1]
        return np.minimum(least, self._loss_value(response, eta, theta))

    def _residual_signs(self, response: Response, eta: Floats, theta: Floats) -> Floats:
        """Those of the first predictor's score; reversed if, like a rate, it falls as the response rises."""
        quartiles = Response.of(np.array(self.quartiles), None)
        gradient = self.loss(quartiles, self._at_levels(quartiles), theta).gradient[0]
        return np.sign(self.loss(response, eta, theta).gradient[0]) * (1 if gradient[-1] > gradient[0] else -1)

    @property
    def has_variance(self) -> bool:
        return bool(self.functions.mean and (self.functions.cdf or self.functions.quantile))

    def can_simulate(self, response: Response) -> bool:
        return bool(self.functions.cdf or self.functions.quantile)

    @quietly
    def distribution(self, eta: Floats, theta: Floats, scale: float, weights: Values = 1.0) -> Distribution:
        return DensityDistribution(self, self._values(eta))

    # Starting values

    @quietly
    def adapted_to(self, column: Column, label: str) -> Self:
        y = np.sort(self.response(column, None, label).y)
        sample = Response.of(y[np.linspace(0, len(y) - 1, min(len(y), _QUANTILES)).round().astype(int)], None)
        family = replace(
            self, guesses=(), first_range=REAL, quartiles=tuple(np.quantile(y, np.arange(5) / 4, method="lower"))
        )
        guess = family._best_guess(sample, label)
        family = replace(family, guesses=tuple(guess.tolist()), first_range=family._range_of_first(sample.y, guess))

        def sums_at(levels: Floats) -> LossSums:
            return family.loss(sample, np.repeat(levels[:, None], len(sample.y), axis=1), np.empty(0)).sums()

        levels = best_constants(sums_at, [guess])
        is_discrete = bool(are_whole(y).all()) and family._has_steps(sample.y, guess)
        return replace(family, levels=tuple(levels.tolist()), is_discrete=is_discrete)

    def _best_guess(self, sample: Response, label: str) -> Floats:
        """The likeliest of many constants, made of round numbers and of the response's location and spread."""
        y, given = sample.y, self._given_start(sample.y)
        spread = y.std() or 1.0
        values = np.array([1, 0.5, 0.1, 5, 0, y.mean(), np.median(y), spread, spread**2, 1 / spread])
        values = np.append(values, [np.log(np.abs(y).mean()), y[0] - spread, y[-1] + spread])
        choices = [link.link(values) for link in self.links]
        choices = [each[np.isfinite(each)] for each in choices]
        choices = [np.mean(given[k], keepdims=True) if k in given else each for k, each in enumerate(choices)]
        rng = np.random.default_rng(0)
        guesses = np.unique([rng.choice(each, _GUESSES) for each in choices], axis=1)
        rows, eta = Response.of(np.tile(y, guesses.shape[1]), None), np.repeat(guesses, len(y), axis=1)
        losses = self._loss_value(rows, eta, np.empty(0))
        if np.shape(self.functions.log_density(y, *self._values(eta[:, : len(y)]))) != y.shape:
            raise GAMError(f"log_density of {self.name} must give a value for each row, and not their sum.")
        losses = losses.reshape(-1, len(y))
        for best in np.argsort(losses.sum(axis=1)):
            loss = self.loss(sample, np.repeat(guesses[:, [best]], len(y), axis=1), np.empty(0))
            if np.isfinite(loss.value + loss.curvature).all():
                return guesses[:, best]
        raise DataError(
            f"The log density of {self.name} is not finite at {label} = {y[np.isfinite(losses).sum(0).argmin()]:.10g} "
            "for any parameters that were tried. Remove responses outside its support, or give other values as start=."
        )

    def _range_of_first(self, y: Floats, levels: Floats) -> Range:
        """From whether the density ceases to exist as the first parameter passes 0, and as it passes 1."""
        first, *others = self._values(np.outer(levels, np.ones(len(y))))
        below_0, above_0, below_1, above_1 = (
            np.isnan(self.functions.log_density(y, np.full(len(y), x), *others))
            for x in (-1e-9, 1e-9, 1 - 1e-9, 1 + 1e-9)
        )
        if first[0] <= 0 or not (below_0 & ~above_0).any():
            return REAL
        return UNIT if first[0] < 1 and (above_1 & ~below_1).any() else POSITIVE

    def _has_steps(self, y: Floats, levels: Floats) -> bool:
        """Whether whole numbers are all that it gives, or it only happens to have been given some."""
        (log_density, _, cdf, quantile, _), values = self.functions, self._values(np.outer(levels, np.ones(len(y))))
        if quantile:
            return bool(are_whole(quantile(np.linspace(0.01, 0.98, len(y)), *values)).all())
        if not cdf:
            return True
        steps = cdf(y, *values) - np.nan_to_num(cdf(y - 1, *values))
        is_level = np.allclose(cdf(y + 0.5, *values), cdf(y, *values), rtol=0, atol=1e-12)
        return is_level or np.allclose(steps, np.exp(log_density(y, *values)), rtol=1e-6, atol=1e-13)

    def _given_start(self, y: Floats) -> dict[int, Floats]:
        """The linear predictors that ``start`` gives, by position."""
        given, found = self.functions.start(y) if self.functions.start else {}, {}
        for position, (name, link) in enumerate(zip(self.parameters, self.links, strict=True)):
            if name in given:
                found[position] = link.link(np.broadcast_to(np.asarray(given[name], dtype=float), y.shape))
                if not np.isfinite(found[position]).all():
                    raise GAMError(f"start gives {name!r} a value that its {link.name} link does not take.")
        return found

    def _at_levels(self, response: Response) -> Floats:
        return np.outer(self.levels, np.ones(len(response.y)))

    @quietly
    def start(self, response: Response) -> Floats:
        """The best constants, from which the first predictor moves most of the way to each row's own best value."""
        eta, given, rows = self._at_levels(response), self._given_start(response.y), Response.of(response.y, None)
        if 0 not in given:
            quartiles = Response.of(np.array(self.quartiles[1:-1]), None)
            pull = _SHRINKAGE * np.abs(self.loss(quartiles, self._at_levels(quartiles), np.empty(0)).curvature[0, 0])

            def shrunk(first: Jet) -> Jet:
                move = first - self.levels[0]
                return self._unpenalised(rows, [first, *constants(eta[1:])]) + move * move * (pull.mean() / 2)

            # If this start leaves the support, the fit falls back on its average, which the best constant makes safe.
            best = row_minima(shrunk, eta[0])[0]
            given[0] = eta[0] + 0.95 * (best - best.mean()) if self.eta_range == REAL else 0.95 * best + 0.05 * eta[0]
        return np.array([given.get(position, level) for position, level in enumerate(eta)])


@dataclass(frozen=True, eq=False)
class DensityDistribution(Distribution):
    """Either of the distribution function and the quantile function gives the other, and the variance."""

    family: DensityFamily
    values: list[Floats]

    @property
    def is_discrete(self) -> bool:
        return self.family.is_discrete

    @quietly
    def mean(self) -> Floats:
        return (self.family.functions.mean or _refusal(self.family.name, "mean"))(*self.values) + 0 * self.values[0]

    @quietly
    def variance(self) -> Floats:
        """A sum over the counts, or where those are many an integral over the normal scores of the quantiles."""
        scores, weights = np.polynomial.hermite_e.hermegauss(16)
        mean = self.mean()
        squares = (
            weight * (self.quantile(special.ndtr(z)) - mean) ** 2 for z, weight in zip(scores, weights, strict=True)
        )
        integral = sum(squares) / weights.sum()
        if not self.is_discrete:
            return integral
        low, high = self.quantile(_TAIL), self.quantile(1 - _TAIL)
        is_few, total, mass = high - low < _MOST_TERMS, 0 * mean, 0 * mean
        for step in range(int(np.max(high - low, where=is_few, initial=0)) + 1):
            chance = np.where(low + step > high, 0, np.exp(self.family.functions.log_density(low + step, *self.values)))
            total, mass = total + chance * (low + step - mean) ** 2, mass + chance
        return np.where(is_few, np.divide(total, mass), integral)

    @quietly
    def cdf(self, y: Values) -> Floats:
        functions, y = self.family.functions, np.floor(y) if self.is_discrete else y
        y = y + 0 * self.values[0]
        if functions.cdf is None:
            score = _first_where(lambda z: self.quantile(special.ndtr(z)) > y, y.shape)
            return np.where(np.isnan(y), np.nan, special.ndtr(score))
        # A formula need not hold outside the support, where the probability is 0 or 1.
        probability = functions.cdf(y, *self.values)
        is_outside = ~((probability >= 0) & (probability <= 1)) & ~np.isnan(y + sum(self.values))
        return np.where(is_outside, y > self.family.quartiles[2], probability)

    @quietly
    def log_tails(self, y: Values, below: bool = False) -> Floats:
        """The upper one is no less than rounding error, which is all that the distribution function can tell."""
        lower = self.cdf_below(y) if below else self.cdf(y)
        return np.log([lower, np.maximum(1 - lower, np.finfo(float).epsneg)])

    @quietly
    def quantile(self, probability: Values) -> Floats:
        functions, probability = self.family.functions, probability + 0 * sum(self.values)
        if functions.quantile or not functions.cdf:
            return (functions.quantile or _refusal(self.family.name, "cdf"))(probability, *self.values)
        found = _first_where(lambda y: self.cdf(y) >= probability, np.shape(probability), self.is_discrete)
        return np.where(np.isnan(probability), np.nan, np.floor(found) if self.is_discrete else found)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.quantile(rng.uniform(size=self.values[0].shape))


def _first_where(holds: Callable[[Floats], Bools], shape: tuple[int, ...], are_whole: bool = False) -> Floats:
    """For each row, the least x at which a condition holds, if it does from there on. Bisection on x's bits."""
    is_negative = holds(np.full(shape, -np.finfo(float).tiny))
    signs, bits = np.where(is_negative, -1.0, 1.0), np.zeros(shape, np.int64)
    for place in range(62, -1, -1):
        trial = bits | (1 << place)
        bits = np.where(holds(signs * trial.view(float)) == is_negative, trial, bits)
        if are_whole and place < 52 and not (bits.view(float) > 2.0 ** (51 - place)).any():
            return np.where(is_negative, -bits.view(float), np.floor(bits.view(float)) + (bits > 0))
    return np.where(is_negative, -bits.view(float), (bits + 1).view(float))


def _refusal(family: str, piece: str) -> Callable[..., Any]:
    lacks = {
        "mean": "no mean, and so nothing to predict or average on the response's scale. Give custom() mean=, or use "
        'type="link"',
        "cdf": "no distribution function, and so no prediction intervals, draws, or quantile or Pearson residuals. "
        "Give custom() cdf= or quantile=",
    }
    raise GAMError(f"The {family} family was given {lacks[piece]}.")
