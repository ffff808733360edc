"""Sandwich and wild bootstrap covariances of the coefficients, for bands that allow for unequal variances.

Given the smoothness, the fit is linear in the rows' scores s: its error is (X′WX + S)⁻¹ X′ s. For Gaussian data a
score is the row's weight times its noise, and a function's variance is then Σ wᵢ(x)² σ²(xᵢ), where wᵢ(x) are the
weights of the linear smoother. That allows for no bias, so these are bands for the estimate's variability.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.diagnostics.influence import leverage, working_weights
from pygam_formula.inference.prediction.linear_predictor import ModelRows, in_blocks
from pygam_formula.linalg.covariance import Covariance

MOST_COEFFICIENTS = 5000


@dataclass(frozen=True, eq=False)
class Sandwich:
    """``dispersions`` is the variance of each row's Pearson residual, which the family takes to be the scale."""

    fitted: Fitted
    dispersions: Floats

    @cached_property
    def covariance(self) -> Covariance:
        weights = working_weights(self.fitted, self.fitted.rows("A robust band"))[0, 0]
        return self._passed_on(np.abs(weights) * self.dispersions)

    @cached_property
    def wild(self) -> Covariance:
        """The covariance under the wild bootstrap, which multiplies each residual by its own standard normal deviate.

        The refitted coefficients are then exactly normal, so a resample needs no pass over the rows. Random signs
        in place of normal deviates cover less often. Residuals are smaller than the errors that they stand for, so
        they are first divided by √(1 − leverage).
        """
        fitted, rows = self.fitted, self.fitted.rows("A bootstrap band")
        scores = fitted.family.loss(rows.response, rows.eta, fitted.theta).gradient[0]
        squares = np.square(scores) / np.maximum(1 - leverage(fitted, rows), 0.01)
        return self._passed_on(np.where(rows.response.weights > 0, squares, 0.0))

    def _passed_on(self, variances: Floats) -> Covariance:
        """The covariance of the coefficients, given the variances of the scores."""
        fitted, frame = self.fitted, self.fitted.rows("A robust band").frame

        def of_block(span: slice) -> Floats:
            scaled = ModelRows.of(fitted, fitted.terms, frame.take(span)).times(root) * np.sqrt(variances[span, None])
            return scaled.T @ scaled

        root = self._root
        values, vectors = np.linalg.eigh(sum(each for _, each in in_blocks(of_block, frame.size, len(root))))
        return Covariance(root @ (vectors * np.sqrt(np.maximum(values, 0))))

    @property
    def _root(self) -> Floats:
        """R with R R′ = (X′WX + S)⁻¹. Sums of squares of X R lose no digits to the basis's conditioning."""
        return self.fitted.conditional.get().dense_root() / np.sqrt(self.fitted.scale)


def require_sandwich(fitted: Fitted, band: str) -> None:
    asked = f'band="{band}"'
    fitted.rows(asked)
    if fitted.correlation or fitted.family.has_partial_likelihood:
        cause = (
            "this model's errors are correlated" if fitted.correlation else "the rows of cox.ph share their risk sets"
        )
        raise GAMError(f'{asked} takes the rows as independent, but {cause}. Use band="bayes".')
    if fitted.family.n_predictors > 1:
        raise GAMError(
            f'{asked} is for a family with one linear predictor, which {fitted.family.name} is not. Use band="bayes"; '
            "a formula for the scale already allows for unequal variances."
        )
    if len(fitted.coef) > MOST_COEFFICIENTS:
        raise GAMError(
            f'{asked} takes at most {MOST_COEFFICIENTS:,} coefficients, not {len(fitted.coef):,}. Use band="bayes".'
        )
