"""Estimates that carry their derivatives in the coefficients, from which the delta method gives limits and tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pygam_formula.arrays import Floats
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.marginal.multiplicity import LargestError, holm
from pygam_formula.inference.prediction.linear_predictor import ModelRows
from pygam_formula.linalg.covariance import Covariance
from pygam_formula.memory import require_memory


@dataclass(frozen=True, eq=False)
class Estimates:
    """An array of estimates.

    Attributes:
        jacobian: Their derivatives, along one more axis: in the coefficients, and then in any further parameters,
            which are independent of those and of each other, and have unit variance.
    """

    values: Floats
    jacobian: Floats

    def __getitem__(self, positions: Any) -> Estimates:
        return Estimates(self.values[positions], self.jacobian[positions])

    def __sub__(self, other: Estimates) -> Estimates:
        return Estimates(self.values - other.values, self.jacobian - other.jacobian)

    def reshape(self, *shape: int) -> Estimates:
        values = self.values.reshape(shape)
        return Estimates(values, self.jacobian.reshape(*values.shape, self.jacobian.shape[-1]))

    def swapaxes(self, first: int, second: int) -> Estimates:
        return Estimates(self.values.swapaxes(first, second), self.jacobian.swapaxes(first, second))

    def transformed(self, function: Callable[[Floats], Floats], derivative: Callable[[Floats], Floats]) -> Estimates:
        return Estimates(function(self.values), self.jacobian * derivative(self.values)[..., None])


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """Standard errors, limits at a ``level``, and two-sided tests of zero."""

    fitted: Fitted
    covariance: Covariance
    level: float
    adjust: str | None = None

    def figures(self, estimates: Estimates) -> dict[str, Floats]:
        """``fit``, ``se``, ``lower``, ``upper`` and ``p_value``, as vectors."""
        flat, fitted = estimates.reshape(-1), self.fitted
        own, extra = np.hsplit(flat.jacobian, [len(fitted.coef)])
        se = np.sqrt(self.covariance.variances(ModelRows(len(own), ()), own) + np.einsum("ij,ij->i", extra, extra))
        # Where the model fixes a difference at zero, there is nothing to test.
        size = np.abs(flat.values) / np.where(se > 0, se, np.nan)
        df = fitted.residual_df if fitted.uses_t else None
        reach, p_values = fitted.multiplier(self.level), 2 * (special.stdtr(df, -size) if df else special.ndtr(-size))
        if self.adjust == "holm":
            p_values = holm(p_values)
        elif self.adjust and (tested := np.flatnonzero(se > 0)).size > 1:
            largest = LargestError.of(self._covariance_of(flat.jacobian[tested] / se[tested, None]), df)
            reach = max(reach, largest.quantile(self.level))
            p_values = np.clip(largest.tail(size), p_values, len(tested) * p_values)
        fit = flat.values
        return {"fit": fit, "se": se, "lower": fit - reach * se, "upper": fit + reach * se, "p_value": p_values}

    def _covariance_of(self, jacobian: Floats) -> Floats:
        require_memory("The comparisons' covariance", len(jacobian), len(jacobian), 'Use adjust="holm".', copies=8)
        own, extra = np.hsplit(jacobian, [len(self.fitted.coef)])
        return own @ (self.covariance @ own.T) + extra @ extra.T
