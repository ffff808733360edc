"""Sums of Matérn correlations along one covariate, by prefix sums: no large matrix of distances is formed.

The correlation is p(r) exp(−r) for a polynomial p. For a knot z below x that is a sum of products of a function of x
and one of z, by the binomial theorem, so the knots below x enter only through running totals. Those above mirror them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from pygam_formula.arrays import Floats, Ints

#: The most ranges that the knots may span. The binomial terms grow with it, and so does what cancels among them.
WIDEST_SPAN = 30
# So many ranges away, the correlation has underflowed to zero.
_FARTHEST = 800


@dataclass(frozen=True, eq=False)
class MaternSums:
    """Σⱼ weightsⱼ C(|x − knotsⱼ| / range). The ``polynomial`` is the coefficients of p, from the constant up."""

    polynomial: tuple[float, ...]
    range: float
    knots: Floats

    def __call__(self, x: Floats, weights: Floats) -> Floats:
        knots, weights, x = self._scaled(self.knots[self._ascending]), weights[self._ascending], self._scaled(x)
        below = knots.searchsorted(x)
        above = self._one_side(-x, len(knots) - below, -knots[::-1], weights[::-1])
        return self._one_side(x, below, knots, weights) + above

    def _one_side(self, x: Floats, counts: Ints, knots: Floats, weights: Floats) -> Floats:
        """The sums over the first ``counts`` of the ascending knots, none of which is above its x."""
        x = np.clip(x, knots[0], _FARTHEST)
        factors = np.vander(x, len(self.polynomial), increasing=True) @ self._binomial_terms * np.exp(-x)[:, None]
        sums, totals = np.zeros((len(x), weights.shape[1])), np.zeros((len(knots) + 1, weights.shape[1]))
        for power, factor in enumerate(factors.T):
            np.cumsum((knots**power * np.exp(knots))[:, None] * weights, axis=0, out=totals[1:])
            sums += factor[:, None] * totals.take(counts, axis=0)
        return sums

    def _scaled(self, values: Floats) -> Floats:
        """In ranges from the median, where most knots are and the expansion cancels least."""
        return (values - self.knots[self._ascending[len(self.knots) // 2]]) / self.range

    @cached_property
    def _ascending(self) -> Ints:
        return self.knots.argsort()

    @cached_property
    def _binomial_terms(self) -> Floats:
        """The coefficient of xⁱ zʲ in p(x − z)."""
        terms = np.zeros((len(self.polynomial),) * 2)
        for degree, coefficient in enumerate(self.polynomial):
            for power in range(degree + 1):
                terms[degree - power, power] = coefficient * comb(degree, power) * (-1) ** power
        return terms
