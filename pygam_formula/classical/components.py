"""A smoother as one term of an additive model: tied to the rows while it is fitted, and a curve afterwards."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from pygam_formula.arrays import Floats, Ints, indexed_rows
from pygam_formula.classical.least_squares import LeastSquares
from pygam_formula.classical.smoothers.base import Smoother, binned_points
from pygam_formula.classical.smoothers.local import monomials
from pygam_formula.data.frame import Frame


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The monomials up to a degree, the constant first, in covariates that are shifted and scaled."""

    centre: Floats
    spread: Floats
    degree: int

    def __call__(self, x: Floats) -> Floats:
        return monomials(((x - self.centre) / self.spread).T, self.degree).T


@dataclass(frozen=True, eq=False)
class Curve:
    """A fitted smoother plus a polynomial, with a column per response: the margin of a backfitted term."""

    variables: tuple[str, ...]
    smoother: Smoother
    state: Any
    polynomial: Polynomial
    polynomial_coef: Floats

    def matrix(self, frame: Frame) -> Floats:
        return self.at(frame.points(self.variables))

    def at(self, x: Floats) -> Floats:
        return self.smoother.evaluate(self.state, x) + self.polynomial(x) @ self.polynomial_coef


@dataclass(frozen=True, eq=False)
class Component:
    """One smooth term: its smoother, each row's point, and the polynomial part that is left to least squares."""

    variables: tuple[str, ...]
    smoother: Smoother
    index: Ints
    polynomial: Polynomial

    @classmethod
    def behind(cls, curve: Curve, frame: Frame) -> Self:
        """Rebuild the component of a fitted curve from the rows of its fit."""
        x = frame.points(curve.variables)
        index = indexed_rows(x)[1] if curve.smoother.pools_ties else np.arange(len(x))
        return cls(curve.variables, replace(curve.smoother), index, curve.polynomial)

    @cached_property
    def trend(self) -> LeastSquares:
        """The polynomial's least squares at the smoother's points."""
        return LeastSquares(self.polynomial(self.smoother.x), self.smoother.weights)

    @cached_property
    def _summation(self) -> sparse.csc_array:
        rows = len(self.index)
        return sparse.csc_array((np.ones(rows), self.index, np.arange(rows + 1)), shape=(len(self.smoother.x), rows))

    def pool(self, weighted: Floats) -> Floats:
        """The weighted mean at each point, from the rows' values times their weights."""
        return self._summation @ weighted / self.smoother.weights[:, None]

    def by_row(self, values: Floats) -> Floats:
        """Values at the points, for each row."""
        return values.take(self.index, axis=0)

    def binned(self, most: int) -> Self:
        """The same smoother on at most this many bins of a lone covariate."""
        smoother = self.smoother
        if smoother.x.shape[1] > 1 or len(smoother.x) <= most or not smoother.pools_ties:
            return self
        x, bins = binned_points(smoother.x, smoother.weights, most)
        counts = np.bincount(bins, smoother.counts).astype(np.intp)
        weights = np.bincount(bins, smoother.weights).astype(float)
        return replace(self, smoother=replace(smoother, x=x, counts=counts, weights=weights), index=bins[self.index])

    def reweighted(self, weights: Floats) -> Self:
        return replace(self, smoother=self.smoother.reweighted(np.bincount(self.index, weights).astype(float)))

    def curve(self, state: Any, values: Floats, coef: Floats) -> tuple[Curve, Floats, Floats]:
        """The smoother's ``values``, with ``coef`` in place of their own polynomial part, centred over the rows.

        Returns the curve, its values at the points, and the mean that was taken off.
        """
        coef = coef - self.trend.coef(values)
        values = values + self.trend.design @ coef
        mean = self.smoother.counts @ values / len(self.index)
        coef[0] -= mean
        # A new instance leaves the smoother's working memory behind.
        return Curve(self.variables, replace(self.smoother), state, self.polynomial, coef), values - mean, mean
