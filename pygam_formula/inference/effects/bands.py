"""Confidence bands for linear functions of the coefficients: pointwise or simultaneous; Bayesian, robust, bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pygam_formula.arguments import checked_flag, checked_level, generator
from pygam_formula.arrays import Floats, Ints, runs_of
from pygam_formula.errors import GAMError, require_one_of
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.effects.robust import Sandwich
from pygam_formula.inference.prediction.linear_predictor import ModelRows
from pygam_formula.linalg.covariance import Covariance

BANDS = ("bayes", "robust", "bootstrap")

_DRAWS = 10_000
_DRAWS_AT_ONCE = 250
_POINTS_AT_ONCE = 500
_SCREENING_POINTS = 400
_BLOCK_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class Functional:
    """L β at some points, where L is ``rows``, less ``minus``, with ``shared`` added to every row."""

    rows: ModelRows
    minus: ModelRows | None = None
    shared: Floats | None = None

    def times(self, coef: Floats) -> Floats:
        product = self.rows.times(coef)
        if self.minus:
            product -= self.minus.times(coef)
        return product if self.shared is None else product + self.shared @ coef

    def value(self, coef: Floats) -> Floats:
        """L β with the terms' known parts."""
        total = self.rows.value(coef) - (self.minus.value(coef) if self.minus else 0)
        return total if self.shared is None else total + self.shared @ coef

    def times_sparse(self, coef: sparse.csr_array) -> sparse.csr_array:
        product = self.rows.times_sparse(coef)
        return product - self.minus.times_sparse(coef) if self.minus else product

    def take(self, points: slice | Ints) -> Functional:
        return Functional(self.rows.take(points), self.minus.take(points) if self.minus else None, self.shared)

    def standard_errors(self, covariance: Covariance) -> Floats:
        unshared, errors = replace(self, shared=None), np.empty(self.rows.size)
        for run in runs_of(self.rows.size, _BLOCK_NUMBERS // (covariance.width + 1) + 1):
            errors[run] = np.sqrt(covariance.variances(unshared.take(run), self.shared))
        return errors


@dataclass(frozen=True, eq=False)
class Band:
    """The covariance, level and critical value from which a confidence band is made.

    Attributes:
        reach: The standard errors to each side of a pointwise band.
        errors: For a simultaneous band, draws of the coefficients' errors, as (p, draws). None if it is pointwise.
    """

    fitted: Fitted
    covariance: Covariance
    level: float
    reach: float
    errors: Floats | None = None

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        sandwich: Callable[[str], Sandwich],
        level: float = 0.95,
        simultaneous: bool = False,
        band: str = "bayes",
        unconditional: bool = False,
        seed: Any = 0,
    ) -> Band:
        require_one_of("band", band, BANDS)
        level, simultaneous = checked_level(level), checked_flag("simultaneous", simultaneous)
        if checked_flag("unconditional", unconditional) and band != "bayes":
            raise GAMError(f'band="{band}" takes the smoothness as given. Leave out unconditional, or use "bayes".')
        rng, errors = generator(seed), None
        robust = None if band == fitted.band else sandwich(band)
        covariance = robust.covariance if robust else fitted.covariance(unconditional)
        if simultaneous or band == "bootstrap":
            errors = _drawn_errors(fitted, robust.wild if robust and band == "bootstrap" else covariance, rng)
        return cls(fitted, covariance, level, fitted.multiplier(level), errors)

    @classmethod
    def none(cls, fitted: Fitted) -> Band:
        """A band of zero width, which needs no covariance matrix."""
        return cls(fitted, Covariance(np.empty((len(fitted.coef), 0))), 0.0, 0.0)

    def around(self, functional: Functional) -> dict[str, Floats]:
        fit, se = functional.value(self.fitted.coef), functional.standard_errors(self.covariance)
        width = self._critical_value(functional, se) * se
        return {"fit": fit, "se": se, "lower": fit - width, "upper": fit + width}

    def _critical_value(self, functional: Functional, se: Floats) -> float:
        """The quantile of the largest standardised error over the points (Ruppert, Wand and Carroll 2003, 6.5)."""
        if self.errors is None:
            return self.reach
        if np.isnan(se).any():  # outside a soap film's boundary
            functional, se = functional.take(np.flatnonzero(~np.isnan(se))), se[~np.isnan(se)]
        # Where a constraint pins the function, its error is zero over zero.
        units = np.where(se > 1e-9 * se.max(initial=0), se, np.inf)[:, None]
        return max(_quantile_of_largest(functional, units, self.errors, self.level), self.reach)


def _quantile_of_largest(functional: Functional, units: Floats, errors: Floats, level: float) -> float:
    """The quantile over the draws of the largest |L error| / unit over the points.

    Only the upper draws decide it. On a large grid a sample of the points ranks the draws, and these are then taken
    on the whole grid from the top down, until the rest fall short by more than any draw has gained.
    """
    if len(units) <= 2 * _SCREENING_POINTS:
        return float(np.quantile(_largest(functional, units, errors), level))
    sample = np.random.default_rng(0).choice(len(units), max(_SCREENING_POINTS, len(units) // 12), replace=False)
    largest = _largest(functional.take(sample), units[sample], errors)
    order, most_gained = np.argsort(-largest), 0.0
    for run in runs_of(len(order), _DRAWS_AT_ONCE):
        draws = order[run]
        if run.start and largest[draws[0]] + most_gained < np.quantile(largest, level):
            break
        whole = _largest(functional, units, errors[:, draws])
        most_gained, largest[draws] = max(most_gained, (whole - largest[draws]).max()), whole
    return float(np.quantile(largest, level))


def _largest(functional: Functional, units: Floats, errors: Floats) -> Floats:
    """For each draw, the largest |L error| / unit. It works in tiles that stay in the processor's cache."""
    largest = np.zeros(errors.shape[1])
    parts = [(functional.take(points), units[points]) for points in runs_of(len(units), _POINTS_AT_ONCE)]
    for draws in runs_of(len(largest), _DRAWS_AT_ONCE):
        drawn = np.ascontiguousarray(errors[:, draws])
        for part, part_units in parts:
            tile = part.times(drawn)
            tile /= part_units
            largest[draws] = np.maximum(largest[draws], np.abs(tile, out=tile).max(axis=0, initial=0))
    return largest


def _drawn_errors(fitted: Fitted, covariance: Covariance, rng: np.random.Generator) -> Floats:
    """Normal, or Student's where the scale was estimated. Very large models get fewer draws."""
    count = int(np.clip(8 * _BLOCK_NUMBERS // len(fitted.coef), 1000, _DRAWS))
    errors = covariance.draw(rng, count)
    if fitted.uses_t:
        errors /= np.sqrt(rng.chisquare(fitted.residual_df, count) / fitted.residual_df)
    return errors
