"""The last step of every answer: its covariance, degrees of freedom and critical value; then limits and tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_flag, checked_level, generator
from pygam_formula.arrays import Bools, Floats
from pygam_formula.errors import GAMError, counted, warn
from pygam_formula.families.links import Values, quietly
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.covariances import RobustCovariances, allows_for_correlation
from pygam_formula.inference.multiplicity import LargestError, holm, quantile_of_largest
from pygam_formula.inference.pooling import poolable
from pygam_formula.inference.prediction.intervals import NewResponses
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows, TermRows
from pygam_formula.inference.scales import Exponential, Figures, Linear, Scale
from pygam_formula.inference.variance_parameters import VarianceParameters
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.memory import require_memory

BANDS = ("bayes", "robust", "bootstrap")

_LEAST_DRAWS, _MOST_DRAWS = 1000, 10_000
_MOST_NUMBERS = 2**24
# A function that the aliased coefficients could move by less than this share of its error does not depend on them.
_ESTIMABLE = 1e-4


class Reported(Protocol):
    """A scale, or anything else that makes figures of predictors, their covariances and a critical value."""

    def figures(self, eta: Floats, covariances: Floats, reach: Values | None) -> Figures: ...


@dataclass(frozen=True, eq=False)
class Band:
    """How standard errors, limits and tests are made.

    Attributes:
        reach: The standard errors to each side, where that is given in place of the level's quantile.
        errors: For a simultaneous band, draws of the coefficients' errors, as (p, draws). None if it is pointwise.
    """

    fitted: Fitted
    covariance: Covariance
    level: float
    reach: float | None = None
    errors: Floats | None = None

    @classmethod
    def of(cls, fitted: Fitted, level: float, unconditional: bool = False) -> Band:
        """A pointwise band from the model's own covariance."""
        return cls(fitted, fitted.covariance(checked_flag("unconditional", unconditional)), checked_level(level))

    @classmethod
    def of_kind(
        cls,
        fitted: Fitted,
        robust: Callable[[str], RobustCovariances],
        level: float,
        simultaneous: bool,
        kind: str,
        unconditional: bool,
        seed: Any,
    ) -> Band:
        """One of the ``BANDS``. A sandwich that allows for correlation is robust already, and is kept."""
        rng, is_drawn = generator(seed), checked_flag("simultaneous", simultaneous) or kind == "bootstrap"
        if checked_flag("unconditional", unconditional) and kind != "bayes":
            raise GAMError(f'band="{kind}" takes the smoothness as given. Leave out unconditional, or use "bayes".')
        if kind == fitted.band or allows_for_correlation(fitted):
            band = cls.of(fitted, level, unconditional)
            return band._simultaneous(band.covariance, rng) if is_drawn else band
        covariances = robust(kind)
        band = cls(fitted, covariances.smoothed, checked_level(level))
        drawn = covariances.wild if kind == "bootstrap" else band.covariance
        return band._simultaneous(drawn, rng) if is_drawn else band

    @classmethod
    def none(cls, fitted: Fitted) -> Band:
        """A band of zero width, which needs no covariance matrix."""
        return cls(fitted, Covariance(np.empty((len(fitted.coef), 0))), 0.0, 0.0)

    def critical_value(self, df: Values | None) -> Values:
        """The standard errors to each side of a pointwise limit: Student's t, or with None the normal quantile."""
        if self.reach is not None:
            return self.reach
        upper = (1 + self.level) / 2
        return special.ndtri(upper) if df is None else special.stdtrit(df, upper)

    def figures(self, estimates: Estimates, scale: Reported, with_limits: bool = True) -> Figures:
        """``fit`` and ``se``, with pointwise ``lower`` and ``upper``, each as (outcomes, points)."""
        covariances = estimates.covariances(self.covariance)
        df = self._df(estimates, covariances, scale) if with_limits else None
        return scale.figures(estimates.values, covariances, self.critical_value(df) if with_limits else None)

    def around(self, estimates: Estimates, scale: Scale | None = None, outcome: int = 0) -> Figures:
        """The figures of one outcome, as vectors. The limits are simultaneous if the band is."""
        scale, covariances = scale or Linear(self.fitted), estimates.covariances(self.covariance)
        reach = self.critical_value(df := self._df(estimates, covariances, scale))
        if self.errors is not None:
            largest: Values = self._largest_error(estimates, covariances, scale, outcome, self.errors)
            if df is not None and self._variances:  # the same tail, at each point's own degrees of freedom
                drawn_df = self.fitted.error_df
                tail = special.ndtr(-largest) if drawn_df is None else special.stdtr(drawn_df, -largest)
                largest = -special.stdtrit(df, tail)
            reach = np.maximum(reach, largest)
        return {name: each[outcome] for name, each in scale.figures(estimates.values, covariances, reach).items()}

    def table(
        self, estimates: Estimates, scale: Scale | None = None, *, is_tested: bool = False, adjust: str | None = None
    ) -> Figures:
        """The figures of one function, as vectors, with Satterthwaite's ``df`` in a linear mixed model.

        They are NaN where it is not estimable. ``is_tested`` adds the ``p_value`` of the test that it is zero.
        """
        scale, covariances = scale or Linear(self.fitted), estimates.covariances(self.covariance)
        df, se = self._df(estimates, covariances, scale), np.sqrt(covariances[0, 0])
        is_estimable, reach, more = estimable(self.fitted, estimates, se), self.critical_value(df), {}
        if is_tested:
            # Where the model fixes a difference at zero, there is nothing to test.
            more["p_value"], reach = self._tests(estimates, np.where(is_estimable & (se > 0), se, np.nan), df, adjust)
        if self._variances and self._variances.is_linear_model:
            more["df"] = np.asarray(df)
        figures = {name: each[0] for name, each in scale.figures(estimates.values, covariances, reach).items()} | more
        return {name: np.where(is_estimable, each, np.nan) for name, each in figures.items()}

    def _tests(self, estimates: Estimates, se: Floats, df: Values | None, adjust: str | None) -> tuple[Floats, Values]:
        """The p-values, and the critical value that goes with them. A NaN in ``se`` is no test."""
        size, reach, tested = np.abs(estimates.values[0]) / se, self.critical_value(df), np.flatnonzero(se > 0)
        p_values = 2 * (special.ndtr(-size) if df is None else special.stdtr(df, -size))
        if adjust != "simultaneous" or len(tested) < 2:
            return holm(p_values) if adjust else p_values, reach
        largest = LargestError.of(self._correlation(estimates.take(tested), se[tested]))
        adjusted = np.clip(largest.tail(size, df), p_values, len(tested) * p_values)
        return adjusted, np.maximum(reach, largest.quantile(self.level, df))

    @cached_property
    def _variances(self) -> VarianceParameters | None:
        return VarianceParameters.behind_tests(self.fitted) if self.reach is None else None

    def _df(self, estimates: Estimates, covariances: Floats, scale: Reported) -> Values | None:
        """The degrees of freedom of Student's t, for each point or for all; None for the normal."""
        if self._variances is None or isinstance(scale, NewResponses):
            return self.fitted.error_df
        return self._variances.degrees_of_freedom_at(estimates, covariances[0, 0])

    def _simultaneous(self, covariance: Covariance, rng: np.random.Generator) -> Band:
        """Very large models get fewer draws."""
        count = int(np.clip(_MOST_NUMBERS // len(self.fitted.coef), _LEAST_DRAWS, _MOST_DRAWS))
        errors = covariance.draw(rng, count)
        if (df := self.fitted.error_df) is not None:
            errors /= np.sqrt(rng.chisquare(df, count) / df)
        return replace(self, errors=errors)

    @quietly
    def _largest_error(
        self, estimates: Estimates, covariances: Floats, scale: Scale, outcome: int, errors: Floats
    ) -> float:
        """The critical value of a simultaneous band (Ruppert, Wand and Carroll 2003, 6.5)."""
        direction = np.ones_like(estimates.values)
        if len(direction) > 1:
            slopes = scale.slopes(estimates.values)[:, outcome]
            direction *= slopes / np.abs(slopes).max(axis=0)
        se = np.sqrt(np.einsum("an,abn,bn->n", direction, covariances, direction))
        if not (known := ~np.isnan(se)).all():  # outside a soap film's boundary
            estimates, direction, se = estimates.take(np.flatnonzero(known)), direction[:, known], se[known]
        # Where a constraint pins the function, its error is zero over zero.
        weights = np.where(se > 1e-9 * se.max(initial=0), direction / se, 0)
        return quantile_of_largest(estimates, weights, errors, self.level)

    def _correlation(self, estimates: Estimates, se: Floats) -> Floats:
        """Between the points of estimates that have a dense Jacobian."""
        assert estimates.dense is not None
        assert estimates.further is not None
        require_memory("The comparisons' covariance", len(se), len(se), 'Use adjust="holm".', copies=8)
        own, further = estimates.dense[0] / se[:, None], estimates.further[0] / se[:, None]
        return own @ (self.covariance @ own.T) + further @ further.T


def estimable(fitted: Fitted, estimates: Estimates, se: Floats) -> Bools:
    """Whether one function's value at each point is the same whichever coefficients were aliased. Warns if not."""
    if fitted.penalised_fit is None or (null_space := fitted.penalised_fit.null_space) is None:
        return np.ones(len(se), bool)
    is_arbitrary = np.abs(next(estimates.changes(null_space))).max(axis=1) > _ESTIMABLE * se
    if is_arbitrary.any():
        warn(
            f"The result is NaN in {counted(is_arbitrary.sum(), 'row')}, where it is not estimable: it asks about a "
            "combination of levels that the data lack, or about one of several terms that the data cannot tell apart. "
            "Ask about the combinations that occur, or drop the interaction or the repeated term."
        )
    return ~is_arbitrary


def confidence_intervals(fitted: Fitted, level: float, exponentiate: bool) -> pd.DataFrame:
    """Of the parametric coefficients. An aliased one has no limits."""
    chosen = np.flatnonzero(np.repeat([not x.is_smooth for x in fitted.terms], [x.size for x in fitted.terms]))
    rows = ModelRows(len(chosen), (TermRows(slice(0, len(fitted.coef)), np.ones((len(chosen), 1)), chosen),))
    band, variances = Band.of(fitted, level), VarianceParameters.behind_tests(fitted)
    df = variances.degrees_of_freedom(rows.parts[0].sparse()) if variances else fitted.error_df
    estimates, scale = Estimates.of(fitted, rows), Exponential(fitted) if exponentiate else Linear(fitted)
    figures = {
        name: each[0]
        for name, each in scale.figures(
            estimates.values, estimates.covariances(band.covariance), band.critical_value(df)
        ).items()
    }
    limits = {name: np.where(figures["se"] == 0, np.nan, figures[name]) for name in ("lower", "upper")}
    columns = {"estimate": figures["fit"], **limits} | ({"df": df} if variances and variances.is_linear_model else {})
    return poolable(pd.DataFrame(columns, pd.Index(fitted.coef_names)[chosen]), fitted, level)
