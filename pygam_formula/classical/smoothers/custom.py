"""A user's own smoother: any object with ``fit`` and ``predict``."""

from __future__ import annotations

import copy
import inspect
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.classical.smoothers.base import Smoother
from pygam_formula.errors import FitError

_PERTURBATIONS = 20


@dataclass(frozen=True, eq=False)
class FittedCopies:
    """A fitted copy of the user's object for each column of ``y``."""

    copies: tuple[Any, ...]
    y: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomSmoother(Smoother):
    """Fits copies of ``estimator`` as scikit-learn would: ``fit(X, y, sample_weight=)``, then ``predict(X)``."""

    name: str
    estimator: Any

    pools_ties: ClassVar[bool] = False

    def fit(self, y: Floats, previous: Any = None) -> FittedCopies:
        return FittedCopies(tuple(self._fitted_copy(column) for column in y.T), y)

    def evaluate(self, state: FittedCopies, x: Floats) -> Floats:
        if not len(x):
            return np.empty((0, len(state.copies)))
        return np.column_stack([self._predict(fitted, x) for fitted in state.copies])

    def trace(self, state: FittedCopies) -> float:
        """Ye's (1998) generalised degrees of freedom: how far the fit follows seeded noise added to the response."""
        fit, root = self.values(state), np.sqrt(self.weights)[:, None]
        size = 0.5 * float(np.sqrt(np.mean((root * (state.y - fit)) ** 2)) or np.std(root * state.y) or 1.0)
        noise = np.random.default_rng(0).standard_normal((len(self.x), _PERTURBATIONS))
        moved = self.values(self.fit(state.y + size * noise / root)) - fit
        return float(np.clip(np.sum(noise * root * moved) / (size * _PERTURBATIONS), 1, len(self.x)))

    def _fitted_copy(self, y: Floats) -> Any:
        weighted = np.ptp(self.weights) > 1e-12 * self.weights.max()
        if weighted and not _takes_weights(self.estimator):
            raise FitError(
                f"The smoother {self.name!r} must take sample_weight in its fit method, because the rows have unequal "
                "weights (as they do in every family but the Gaussian)."
            )
        options = {"sample_weight": self.weights / self.weights.mean()} if weighted else {}
        try:
            fitted = copy.deepcopy(self.estimator)
            fitted.fit(self.x.copy(), y.copy(), **options)
        except Exception as error:
            raise FitError(f"The smoother {self.name!r} failed in its fit method: {error}") from error
        return fitted

    def _predict(self, fitted: Any, x: Floats) -> Floats:
        try:
            fit = np.asarray(fitted.predict(x.copy()), dtype=float).ravel()
        except Exception as error:
            raise FitError(f"The smoother {self.name!r} failed in its predict method: {error}") from error
        if len(fit) != len(x) or not np.isfinite(fit).all():
            raise FitError(f"The smoother {self.name!r} must predict one finite number for each row.")
        return fit


def _takes_weights(estimator: Any) -> bool:
    parameters = inspect.signature(estimator.fit).parameters.values()
    return any(parameter.name == "sample_weight" or parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
