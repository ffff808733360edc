"""The coefficients' errors where the rows' variances are not what the family says.

Given the smoothness, the fit is linear in the rows' scores s: its error is (X′WX + S)⁻¹ X′ s. For Gaussian data a
score is the row's weight times its noise, and a function's variance is then Σ wᵢ(x)² σ²(xᵢ), where wᵢ(x) are the
weights of the linear smoother. That allows for no bias, so these are bands for the estimate's variability.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.families.survival import Cox
from pygam_formula.fitting.covariance import Covariance
from pygam_formula.inference.linear import model_matrix
from pygam_formula.inference.state import State

MOST_COEFFICIENTS = 5000

_RESAMPLES = 2000
_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class Sandwich:
    """``dispersions`` is the variance of each row's Pearson residual, which the family takes to be the scale."""

    state: State
    dispersions: Floats

    @cached_property
    def covariance(self) -> Covariance:
        meat = np.zeros((len(self.state.coef),) * 2)
        spread = np.sqrt(self._weights * self.dispersions)
        for span, whitened in self._blocks():
            scaled = whitened * spread[span, None]
            meat += scaled.T @ scaled
        values, vectors = np.linalg.eigh(meat)
        return Covariance(self._root @ (vectors * np.sqrt(np.maximum(values, 0))))

    def wild_errors(self, rng: np.random.Generator) -> Floats:
        """The changes in the coefficients, as (p, resamples), when each residual is given a random sign.

        Residuals are smaller than the errors that they stand for, so they are first divided by √(1 − leverage).
        """
        state, rows = self.state, self.state.rows("A bootstrap band")
        scores = -state.family.loss(rows.response, rows.eta, state.theta).gradient[0]
        scores = np.where(rows.response.weights > 0, scores, 0.0)
        total = np.zeros((len(state.coef), _RESAMPLES))
        for span, whitened in self._blocks():
            leverage = self._weights[span] * np.einsum("ij,ij->i", whitened, whitened)
            scaled = whitened.T * (scores[span] / np.sqrt(np.maximum(1 - leverage, 0.01)))
            total += scaled @ (2.0 * rng.integers(2, size=(len(whitened), _RESAMPLES), dtype=np.int8) - 1)
        return self._root @ total

    @cached_property
    def _weights(self) -> Floats:
        rows = self.state.rows("A robust band")
        information = self.state.family.information(rows.response, rows.eta, self.state.theta)[0, 0]
        return np.where(rows.response.weights > 0, np.abs(information), 0.0)

    @cached_property
    def _root(self) -> Floats:
        """A square R with R R′ = (X′WX + S)⁻¹. Sums of squares of X R lose no digits to the basis's conditioning."""
        covariance, size = self.state.covariance(), len(self.state.coef)
        root = np.zeros((size, size))
        root[:, : covariance.root.shape[1]] = covariance.root
        if covariance.blocks.size:
            slots = (
                size - covariance.members.size + np.arange(covariance.members.size).reshape(covariance.members.shape)
            )
            root[covariance.members[:, :, None], slots[:, None, :]] = np.linalg.cholesky(covariance.blocks)
        return root / np.sqrt(self.state.scale)

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        frame = self.state.rows("A robust band").frame
        for start in range(0, frame.size, _BLOCK_ROWS):
            span = slice(start, start + _BLOCK_ROWS)
            yield span, model_matrix(self.state, self.state.terms, frame.take(span)) @ self._root


def require_sandwich(state: State, band: str, rho: float) -> None:
    asked = f'band="{band}"'
    state.rows(asked)
    if rho or isinstance(state.family, Cox):
        cause = "this model's errors are correlated" if rho else "the rows of cox.ph share their risk sets"
        raise GAMError(f'{asked} takes the rows as independent, but {cause}. Use band="bayes".')
    if state.family.n_predictors > 1:
        raise GAMError(
            f'{asked} is for a family with one linear predictor, which {state.family.name} is not. Use band="bayes"; '
            "a formula for the scale already allows for unequal variances."
        )
    if len(state.coef) > MOST_COEFFICIENTS:
        raise GAMError(
            f'{asked} takes at most {MOST_COEFFICIENTS:,} coefficients, not {len(state.coef):,}. Use band="bayes".'
        )
