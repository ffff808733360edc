"""Truncated Taylor arithmetic, so that a family writes its log-likelihood and gets the exact derivatives.

A jet is a polynomial in small changes to the variables, with one coefficient for each row. Terms that are zero are
not stored, and those that are the same in every row stay scalars. See Griewank and Walther (2008), chapter 13.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice, repeat
from math import factorial, prod
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from pygam_formula.families import stirling
from pygam_formula.families.links import IDENTITY, LOG, Link

# The variables that a term multiplies, sorted. Negative ones are a family's parameters θ.
Monomial: TypeAlias = tuple[int, ...]


class Jet:
    """A function's value in each row, with its Taylor coefficients (``terms``) up to the degree ``order``."""

    __slots__ = ("order", "terms", "value")
    __array_ufunc__ = None  # an array on the left of an operator defers to the jet

    def __init__(self, value: Any, terms: dict[Monomial, Any] | None = None, order: int = 0) -> None:
        self.value, self.terms, self.order = value, terms or {}, order

    @classmethod
    def variable(cls, value: Any, index: int, order: int) -> Jet:
        return cls(value, {(index,): 1.0} if order else None, order)

    def derivative(self, *variables: int) -> Any:
        key, repeats = _monomial(variables)
        return _times(repeats, self.terms.get(key, 0.0)) if key else self.value

    def apply(self, derivatives: Iterable[Any]) -> Jet:
        """f(self), from f, f′, f″, ... at this jet's value. Only as many are read as are needed."""
        value, *slopes = islice(derivatives, self.order + 1)
        terms: dict[Monomial, Any] = {}
        # Horner's rule, in which each bracket is needed to one order less than the one around it.
        for order, slope in enumerate(reversed(slopes), start=1):
            leading = {key: term for key, term in self.terms.items() if len(key) <= order}
            coefficient = _times(1 / factorial(self.order - order + 1), slope)
            terms = _add_product(_add_multiple({}, leading, coefficient), leading, terms, order)
        return Jet(value, terms, self.order)

    def map(self, linear: Callable[[Any], Any]) -> Jet:
        """A linear function of the rows, such as a sum or a selection."""
        shape = np.shape(self.value)
        terms = {key: linear(np.broadcast_to(term, shape)) for key, term in self.terms.items()}
        return Jet(linear(self.value), terms, self.order)

    def weighted_sum(self, weights: Any) -> Jet:
        def total(values: Any) -> Any:
            return np.add.reduce(weights * values)

        return Jet(total(self.value), {key: total(term) for key, term in self.terms.items()}, self.order)

    def take(self, rows: Any) -> Jet:
        """Some of the rows. What is the same in every row stays a scalar."""
        terms = {key: term[rows] if np.ndim(term) else term for key, term in self.terms.items()}
        return Jet(self.value[rows], terms, self.order)

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.terms, self.order)
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] + term if key in terms else term
        return Jet(self.value + other.value, terms, max(self.order, other.order))

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, _add_multiple({}, self.terms, other), self.order)
        order = max(self.order, other.order)
        terms = _add_multiple(_add_multiple({}, self.terms, other.value), other.terms, self.value)
        return Jet(self.value * other.value, _add_product(terms, self.terms, other.terms, order), order)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Jet:
        return Jet(-self.value, {key: -term for key, term in self.terms.items()}, self.order)

    def __sub__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.terms, self.order)
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] - term if key in terms else -term
        return Jet(self.value - other.value, terms, max(self.order, other.order))

    def __rsub__(self, other: Any) -> Jet:
        return Jet(other) - self

    def __truediv__(self, other: Any) -> Jet:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Jet:
        return self.apply(_reciprocal_derivatives(self.value, other))


def _times(a: Any, b: Any) -> Any:
    """The product, with no pass over the rows where a factor is plainly one."""
    if type(a) is float and a == 1:
        return b
    return a if type(b) is float and b == 1 else a * b


@cache
def _monomial(variables: tuple[int, ...]) -> tuple[Monomial, float]:
    """The term that holds the derivative in these variables, and what to multiply its coefficient by."""
    return tuple(sorted(variables)), float(prod(factorial(variables.count(each)) for each in set(variables)))


@cache
def _products(left: tuple[Monomial, ...], right: tuple[Monomial, ...], order: int) -> list[tuple[Monomial, ...]]:
    """Each pair of terms with its product, up to the order. No criterion needs a third derivative twice in θ."""
    triples = ((first, second, tuple(sorted(first + second))) for first in left for second in right)
    return [(a, b, key) for a, b, key in triples if len(key) <= order and not (len(key) == 3 and key[1] < 0)]


def _add_multiple(total: dict[Monomial, Any], terms: dict[Monomial, Any], factor: Any) -> dict[Monomial, Any]:
    for key, term in terms.items():
        term = _times(term, factor)
        total[key] = total[key] + term if key in total else term
    return total


def _add_product(
    total: dict[Monomial, Any], left: dict[Monomial, Any], right: dict[Monomial, Any], order: int
) -> dict[Monomial, Any]:
    for first, second, key in _products(tuple(left), tuple(right), order):
        term = _times(left[first], right[second])
        total[key] = total[key] + term if key in total else term
    return total


def _reciprocal_derivatives(x: Any, numerator: Any = 1.0) -> Iterator[Any]:
    inverse = np.divide(1, x)
    derivative = _times(numerator, inverse)
    for degree in range(1, 5):
        yield derivative
        derivative = derivative * inverse * -degree


def elementary(derivatives: Callable[[Any], Iterable[Any]]) -> Callable[[Jet], Jet]:
    """Turn a generator of f(x), f′(x), f″(x) and f‴(x) into a function of jets."""
    return lambda x: x.apply(derivatives(x.value))


@elementary
def exp(x: Any) -> Iterator[Any]:
    return repeat(np.exp(x))


@elementary
def expm1(x: Any) -> Iterator[Any]:
    yield np.expm1(x)
    yield from repeat(np.exp(x))


@elementary
def log(x: Any) -> Iterator[Any]:
    yield np.log(x)
    yield from _reciprocal_derivatives(x)


@elementary
def log1p(x: Any) -> Iterator[Any]:
    yield np.log1p(x)
    yield from _reciprocal_derivatives(1 + x)


@elementary
def softplus(x: Any) -> Iterator[Any]:
    """log(1 + eˣ)."""
    odds = np.exp(-np.abs(x))
    yield np.maximum(x, 0) + np.log1p(odds)
    likelier = 1 / (1 + odds)
    yield (probability := np.maximum(odds, x > 0) * likelier)
    yield (variance := odds * likelier * likelier)
    yield variance * (1 - 2 * probability)


@elementary
def arcsinh(x: Any) -> Iterator[Any]:
    yield np.arcsinh(x)
    yield (first := 1 / np.hypot(1, x))
    yield -x * (cube := first * first * first)
    yield cube * (2 - 3 * first * first)


@elementary
def log_normal_cdf(z: Any) -> Iterator[Any]:
    """log Φ(z), whose derivative is the inverse Mills ratio."""
    yield special.log_ndtr(z)
    yield (ratio := np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2)))
    yield (second := -ratio * (z + ratio))
    yield -second * (z + 2 * ratio) - ratio


def log_gamma(x: Jet) -> Jet:
    return x.apply(stirling.log_gamma(x.value, x.order))


def stirling_error(x: Jet) -> Jet:
    return x.apply(stirling.stirling_error(x.value, x.order))


def where(condition: Any, chosen: Jet, otherwise: Jet) -> Jet:
    terms = {
        key: np.where(condition, chosen.terms.get(key, 0.0), otherwise.terms.get(key, 0.0))
        for key in chosen.terms | otherwise.terms
    }
    return Jet(np.where(condition, chosen.value, otherwise.value), terms, max(chosen.order, otherwise.order))


def assembled(n_rows: int, parts: Sequence[tuple[Any, Jet]]) -> Jet:
    """One jet from several, each given with the rows that it is for."""
    value, terms = np.empty(n_rows), {key: np.zeros(n_rows) for _, part in parts for key in part.terms}
    for rows, part in parts:
        value[rows] = part.value
        for key, term in part.terms.items():
            terms[key][rows] = term
    return Jet(value, terms, max(part.order for _, part in parts))


def through(link: Link, eta: Jet) -> Jet:
    """The inverse link: the one place where the chain rule passes through it."""
    if link == IDENTITY:
        return eta
    if link == LOG:
        return eta.apply(repeat(link.inverse(eta.value)))
    return eta.apply(link.derivatives(eta.value))


def log_through(link: Link, eta: Jet) -> Jet:
    return eta if link == LOG else log(through(link, eta))
