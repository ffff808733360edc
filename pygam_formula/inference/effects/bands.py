"""The last step of every answer: its covariance, degrees of freedom and critical value; then limits and tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from pygam_formula.arguments import checked_flag, checked_level, generator
from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.families.links import Values, quietly
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.covariances import RobustCovariances, allows_for_correlation
from pygam_formula.inference.multiplicity import LargestError, holm, quantile_of_largest
from pygam_formula.inference.prediction.linear_predictor import Estimates, ModelRows, TermRows
from pygam_formula.inference.scales import Exponential, Figures, Linear, Scale
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.memory import require_memory

BANDS = ("bayes", "robust", "bootstrap")

_LEAST_DRAWS, _MOST_DRAWS = 1000, 10_000
_MOST_NUMBERS = 2**24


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

    @property
    def df(self) -> float | None:
        """The degrees of freedom of Student's t; None for the normal."""
        return self.fitted.residual_df if self.fitted.uses_t else None

    def critical_value(self) -> float:
        """The standard errors to each side of a pointwise limit."""
        if self.reach is not None:
            return self.reach
        upper = (1 + self.level) / 2
        return float(special.ndtri(upper) if self.df is None else special.stdtrit(self.df, upper))

    def figures(self, estimates: Estimates, scale: Reported, with_limits: bool = True) -> Figures:
        """``fit`` and ``se``, with pointwise ``lower`` and ``upper``, each as (outcomes, points)."""
        reach = self.critical_value() if with_limits else None
        return scale.figures(estimates.values, self._covariances(estimates), reach)

    def around(self, estimates: Estimates, scale: Scale | None = None, outcome: int = 0) -> Figures:
        """The figures of one outcome, as vectors. The limits are simultaneous if the band is."""
        scale, covariances, reach = scale or Linear(self.fitted), self._covariances(estimates), self.critical_value()
        if self.errors is not None:
            reach = max(reach, self._largest_error(estimates, covariances, scale, outcome, self.errors))
        return {name: each[outcome] for name, each in scale.figures(estimates.values, covariances, reach).items()}

    def tests(self, estimates: Estimates, scale: Scale | None = None, adjust: str | None = None) -> Figures:
        """The figures of one function, as vectors, with the ``p_value`` of the test that it is zero."""
        covariances, reach, df = self._covariances(estimates), self.critical_value(), self.df
        se = np.sqrt(covariances[0, 0])
        # Where the model fixes a difference at zero, there is nothing to test.
        size = np.abs(estimates.values[0]) / np.where(se > 0, se, np.nan)
        p_values = 2 * (special.ndtr(-size) if df is None else special.stdtr(df, -size))
        if adjust == "holm":
            p_values = holm(p_values)
        elif adjust and (tested := np.flatnonzero(se > 0)).size > 1:
            largest = LargestError.of(self._correlation(estimates.take(tested), se[tested]), df)
            reach = max(reach, largest.quantile(self.level))
            p_values = np.clip(largest.tail(size), p_values, len(tested) * p_values)
        figures = (scale or Linear(self.fitted)).figures(estimates.values, covariances, reach)
        return {name: each[0] for name, each in figures.items()} | {"p_value": p_values}

    def _covariances(self, estimates: Estimates) -> Floats:
        return estimates.covariances(self.covariance)

    def _simultaneous(self, covariance: Covariance, rng: np.random.Generator) -> Band:
        """Very large models get fewer draws."""
        count = int(np.clip(_MOST_NUMBERS // len(self.fitted.coef), _LEAST_DRAWS, _MOST_DRAWS))
        errors = covariance.draw(rng, count)
        if self.df is not None:
            errors /= np.sqrt(rng.chisquare(self.df, count) / self.df)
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


def confidence_intervals(fitted: Fitted, level: float, exponentiate: bool) -> pd.DataFrame:
    """Of the parametric coefficients. An aliased one has no limits."""
    chosen = np.flatnonzero(np.repeat([not x.is_smooth for x in fitted.terms], [x.size for x in fitted.terms]))
    rows = ModelRows(len(chosen), (TermRows(slice(0, len(fitted.coef)), np.ones((len(chosen), 1)), chosen),))
    figures = Band.of(fitted, level).around(Estimates.of(fitted, rows), Exponential(fitted) if exponentiate else None)
    limits = {name: np.where(figures["se"] == 0, np.nan, figures[name]) for name in ("lower", "upper")}
    return pd.DataFrame({"estimate": figures["fit"], **limits}, pd.Index(fitted.coef_names)[chosen])
