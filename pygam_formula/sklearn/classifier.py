"""The scikit-learn classifier."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from pygam_formula.arrays import Floats
from pygam_formula.data.table import read_table
from pygam_formula.errors import DataError, collected_warnings, warn
from pygam_formula.models.gam import GAM
from pygam_formula.sklearn.base import GAMEstimator
from pygam_formula.sklearn.formulas import FEW_ROWS, shrunk_side

# Log odds beyond this are a probability within 1e-8 of 0 or 1.
_CERTAIN = 18.0


class GAMClassifier(ClassifierMixin, GAMEstimator):
    """Additive logistic regression: binomial for two classes, and multinomial for more.

    The arguments are those of ``GAMRegressor``, without ``family`` and ``scale``. One formula serves for the log odds
    of every class against the first; a list gives each its own. Where the classes are separated, or the rows
    are few, the default formula shrinks every term, so that the probabilities stay sensible.

    Attributes:
        classes_: The classes that have rows of positive weight, sorted.
        model_: The fitted ``GAM``, with its summary, plots and intervals.

    Examples:
        >>> from pygam_formula import datasets
        >>> from pygam_formula.sklearn import GAMClassifier
        >>> pima = datasets.load("pima")
        >>> classifier = GAMClassifier("s(age, k=5)").fit(pima[["age"]], pima["test"])
        >>> classifier.classes_.tolist()
        [0, 1]
    """

    def __init__(
        self,
        formula: str | Sequence[str] | None = None,
        *,
        method: str | None = None,
        knots: Mapping[str, ArrayLike] | None = None,
        sp: ArrayLike | None = None,
        select: bool = False,
        gamma: float = 1.0,
        context: Mapping[str, Any] | None = None,
        control: Mapping[str, float] | None = None,
    ) -> None:
        self.formula, self.method, self.knots, self.sp = formula, method, knots, sp
        self.select, self.gamma, self.context, self.control = select, gamma, context, control

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, choosing its smoothness from the data.

        Args:
            X: A frame, or an array whose columns are ``x0``, ``x1``, ...
            y: Each row's class.
            sample_weight: Prior weights. A row of weight zero is left out.

        Raises:
            FormulaError: If the formula cannot be read, or has a left-hand side.
            DataError: If a value that the model uses is missing, or there is only one class.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMClassifier
            >>> pima = datasets.load("pima")
            >>> classifier = GAMClassifier("s(age, k=5)").fit(pima[["age"]], pima["test"])
            >>> classifier.model_.family.name
            'binomial'
        """
        frame, y, weights = self._training(X, y, sample_weight)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if (predictors := len(classes) - 1) < 1:
            raise DataError(f"y has only one class, {classes.tolist()[0]!r}, in the rows that count. Give two or more.")
        labels = pd.Categorical.from_codes(codes, [str(each) for each in classes])
        family = "binomial" if predictors == 1 else f"multinom(K={predictors})"

        def fitted(sides: list[str], **options: Any) -> GAM:
            return self._gam(
                sides * predictors if len(sides) == 1 else sides, frame, labels, weights, family, **options
            )

        sides, rows_per_column = self._sides(frame, predictors), np.bincount(codes).min() / frame.shape[1]
        if self.formula is not None or self.sp is not None:
            self.model_ = fitted(sides)
        elif rows_per_column >= FEW_ROWS and (plain := _unless_separated(partial(fitted, sides))):
            self.model_ = plain
        else:
            side, least = shrunk_side(read_table(frame), predictors, rows_per_column)
            self.model_ = fitted([f"~ {side}"], method=self.method or "REML", min_sp=least * predictors or None)
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log odds against the first class: of the second, if there are two, or else a column for each class.

        Args:
            X: Rows with the columns of the fit.

        Returns:
            A number for each row, or a column for each class.

        Raises:
            NotFittedError: Before ``fit``.
            DataError: If a value that the model uses is missing.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMClassifier
            >>> pima = datasets.load("pima")
            >>> classifier = GAMClassifier("s(age, k=5)").fit(pima[["age"]], pima["test"])
            >>> classifier.decision_function(pima[["age"]]).shape
            (768,)
        """
        odds = self._log_odds(X)
        return odds[:, 1] if len(self.classes_) == 2 else odds

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each of ``classes_`` in each row.

        Args:
            X: Rows with the columns of the fit.

        Returns:
            A column for each class. Each row sums to 1.

        Raises:
            NotFittedError: Before ``fit``.
            DataError: If a value that the model uses is missing.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMClassifier
            >>> pima = datasets.load("pima")
            >>> classifier = GAMClassifier("s(age, k=5)").fit(pima[["age"]], pima["test"])
            >>> classifier.predict_proba(pima[["age"]]).shape
            (768, 2)
        """
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of ``predict_proba``, which stays finite where that underflows.

        Args:
            X: Rows with the columns of the fit.

        Returns:
            A column for each class.

        Raises:
            NotFittedError: Before ``fit``.
            DataError: If a value that the model uses is missing.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMClassifier
            >>> pima = datasets.load("pima")
            >>> classifier = GAMClassifier("s(age, k=5)").fit(pima[["age"]], pima["test"])
            >>> classifier.predict_log_proba(pima[["age"]]).shape
            (768, 2)
        """
        return special.log_softmax(self._log_odds(X), axis=1)

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class in each row.

        Args:
            X: Rows with the columns of the fit.

        Returns:
            One of ``classes_`` for each row.

        Raises:
            NotFittedError: Before ``fit``.
            DataError: If a value that the model uses is missing.

        Examples:
            >>> from pygam_formula import datasets
            >>> from pygam_formula.sklearn import GAMClassifier
            >>> pima = datasets.load("pima")
            >>> classifier = GAMClassifier("s(age, k=5)").fit(pima[["age"]], pima["test"])
            >>> classifier.predict(pima[["age"]]).shape
            (768,)
        """
        best = self._log_odds(X).argmax(axis=1)
        return self.classes_[best]

    def _log_odds(self, X: Any) -> Floats:
        eta = self._predicted(X, "link")
        return np.column_stack([np.zeros(len(eta)), eta])


def _unless_separated(fit: Callable[[], GAM]) -> GAM | None:
    """The fit, if it has converged and is certain of no row. Only then are its warnings given."""
    with collected_warnings() as messages:
        model = fit()
    if not model.converged or np.abs(model.linear_predictor.to_numpy()).max() > _CERTAIN:
        return None
    for message in messages:
        warn(message)
    return model
