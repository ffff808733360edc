"""The scikit-learn regressor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from pygam_formula.arrays import Floats
from pygam_formula.errors import GAMError
from pygam_formula.families.base import Family
from pygam_formula.families.registry import resolve_family
from pygam_formula.sklearn.base import GAMEstimator


class GAMRegressor(RegressorMixin, GAMEstimator):
    """A generalized additive model of a number's mean or quantile. The arguments not listed are those of ``gam``.

    Args:
        formula: A right-hand side, such as ``"s(age) + region"``; an array's columns are ``x0``, ``x1``, ... By
            default ``s(.)``, with a plain term for each factor and two-valued column, and a ``k`` that the data allow.
        quantile: A probability, to predict that quantile by ``qgam``. A second formula is then for the spread.

    Attributes:
        model_: The fitted ``GAM``, with its summary, plots and intervals.

    Examples:
        >>> from pygam_formula import datasets
        >>> from pygam_formula.sklearn import GAMRegressor
        >>> crash = datasets.load("mcycle")
        >>> regressor = GAMRegressor("s(times)").fit(crash[["times"]], crash["accel"])
        >>> round(regressor.score(crash[["times"]], crash["accel"]), 1)
        0.8
    """

    def __init__(
        self,
        formula: str | Sequence[str] | None = None,
        family: str | Family = "gaussian",
        *,
        method: str | None = None,
        knots: Mapping[str, ArrayLike] | None = None,
        sp: ArrayLike | None = None,
        select: bool = False,
        gamma: float = 1.0,
        scale: float | None = None,
        context: Mapping[str, Any] | None = None,
        control: Mapping[str, float] | None = None,
        quantile: float | None = None,
    ) -> None:
        self.formula, self.family, self.method, self.knots, self.sp = formula, family, method, knots, sp
        self.select, self.gamma, self.scale, self.context, self.control = select, gamma, scale, context, control
        self.quantile = quantile

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = _refuses_negatives(self.family, self.context)
        return tags

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, choosing its smoothness from the data.

        Args:
            X: A frame, or an array whose columns are ``x0``, ``x1``, ...
            y: The response.
            sample_weight: Prior weights. A row of weight zero is left out.

        Raises:
            FormulaError: If the formula cannot be read, or has a left-hand side.
            DataError: If a value that the model uses is missing, or a weight is negative.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMRegressor
            >>> crash = datasets.load("mcycle")
            >>> regressor = GAMRegressor("s(times)").fit(crash[["times"]], crash["accel"])
            >>> regressor.model_.formula
            'y ~ s(times)'
        """
        frame, y, weights = self._training(X, y, sample_weight)
        self.model_ = self._gam(self._sides(frame), frame, y, weights, self.family)
        return self

    def predict(self, X: Any) -> Floats:
        """The response's mean, or its ``quantile``, in each row.

        Args:
            X: Rows with the columns of the fit.

        Raises:
            NotFittedError: Before ``fit``.
            DataError: If a value that the model uses is missing.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMRegressor
            >>> crash = datasets.load("mcycle")
            >>> regressor = GAMRegressor("s(times)").fit(crash[["times"]], crash["accel"])
            >>> regressor.predict(crash[["times"]]).shape
            (133,)
        """
        check_is_fitted(self, "model_")
        fitted = self.model_._fitted
        if fitted.family.mean_names is None:
            return self._predicted(X, "response")
        eta = np.atleast_2d(self._predicted(X, "link").T)
        return np.asarray(fitted.family.distribution(eta, fitted.theta, fitted.scale).mean())


def _refuses_negatives(given: str | Family, context: Mapping[str, Any] | None) -> bool:
    try:
        family = resolve_family(given, context)
    except GAMError:
        return False  # it is for fit to complain
    try:
        family.response(np.array([-1.0]), None, "y")
    except GAMError:
        return True
    return False
