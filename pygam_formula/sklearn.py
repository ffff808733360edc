"""Generalized additive models as scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.data.rows import Evaluation, read_context
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError, FormulaError, GAMError, counted, warn
from pygam_formula.estimators import gam
from pygam_formula.families.base import Family
from pygam_formula.families.registry import resolve_family
from pygam_formula.formula.model import formula_texts, parse_model
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import names_in, quote_name
from pygam_formula.formula.values import Categories, Matrix, PerRow, as_categories, as_numbers, is_missing
from pygam_formula.models.gam import GAM
from pygam_formula.quantile_regression import qgam

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        'pygam_formula.sklearn needs scikit-learn 1.6 or later. Install it with: pip install "pygam_formula[sklearn]"'
    ) from error

__all__ = ["GAMClassifier", "GAMRegressor"]

_DEFAULT_K, _LEAST_K = 10, 3


class _GAMEstimator(BaseEstimator):
    """What the two estimators share. Only a frame's used columns are checked; an array must be all finite numbers."""

    formula: str | Sequence[str] | None
    context: Mapping[str, Any] | None
    model_: GAM

    def _training(self, X: Any, y: Any, sample_weight: Any) -> tuple[pd.DataFrame, np.ndarray, Floats | None]:
        """The rows of positive weight: to scikit-learn, a weight of zero is a row that is not there."""
        if y is None:
            raise DataError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        frame = self._frame(X, reset=True)
        _refuse_masked(y=y, sample_weight=sample_weight)
        y = column_or_1d(check_array(y, dtype=None, ensure_2d=False, input_name="y"), warn=True)
        check_consistent_length(frame, y)
        weights = None if sample_weight is None else _checked_weights(sample_weight, len(y))
        if weights is not None:
            frame, y, weights = frame[weights > 0], y[weights > 0], weights[weights > 0]
        if len(y) == 1:
            raise DataError(
                f"{type(self).__name__} cannot be fitted to 1 sample. Give it more rows of positive weight."
            )
        return frame, y, weights

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        if not reset:
            check_is_fitted(self, "model_")
        if _is_frame(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = None if isinstance(X, pd.DataFrame) else read_table(X)
            frame = X if table is None else pd.DataFrame({name: table.series(name) for name in table.names})
        else:
            _refuse_masked(X=X)
            frame = pd.DataFrame(validate_data(self, X, reset=reset, dtype="numeric"))
        names = getattr(self, "feature_names_in_", [f"x{column}" for column in range(self.n_features_in_)])
        return frame.set_axis(list(names), axis=1)

    def _sides(self, frame: pd.DataFrame, predictors: int = 1) -> list[str]:
        """The right-hand sides, each with its tilde."""
        if self.formula is None:
            return [f"~ {_default_side(read_table(frame), predictors)}"]
        sides = []
        for text in formula_texts(self.formula):
            side = text if "~" in text else f"~ {text}"
            if parse_formula(side)[0] is not None:
                raise FormulaError(
                    f'The formula is a right-hand side, such as "s(x) + g", since y is the response. Remove the ~ '
                    f"and what comes before it from {text!r}."
                )
            sides.append(side.strip())
        return sides

    def _gam(self, sides: list[str], frame: pd.DataFrame, y: Any, weights: Floats | None, family: Any) -> GAM:
        used = {name for side in sides for name in names_in(parse_formula(side)[1])}
        response = "y"
        while response in frame or response in used:
            response += "_"
        sides = [_without_constant_factors(side, response, frame, self.context) for side in sides]
        formulas = [f"{response} {sides[0]}", *sides[1:]]
        options = {name: value for name, value in self.get_params(False).items() if name not in ("formula", "family")}
        if self.formula is None and options["method"] is None and len(frame) <= frame.shape[1] + 1:
            options["method"] = "REML"  # linear terms alone fit such wide data exactly, where GCV is undefined
        data = frame.assign(**{response: y})
        model = _fitted_model(formulas, data, family, weights=weights, **options)
        if model._fitted.n_dropped:
            _refuse_gaps(model, data)
        return model

    def _predicted(self, X: Any, type: str) -> Floats:
        frame = self._frame(X, reset=False)
        values = self.model_.predict(self._with_known_levels(frame), type=type).to_numpy(copy=True)
        if np.isnan(values).any():
            _refuse_gaps(self.model_, frame)
        return values

    def _with_known_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A fold may have a rare level that its training rows lacked. That is taken for the commonest level.

        A random effect has a better answer, the population mean, which the model itself gives.
        """
        fitted = self.model_._fitted
        schema, rows = fitted.schema, fitted.rows("predict")
        fixed = {label for term in fitted.terms for label in term.variables if label not in term.random_factors}
        for label, variable in schema.variables.items():
            if label not in fixed or variable.levels is None or variable.suffixes:
                continue
            found = as_categories(schema.evaluate(frame, [label], fitted.context).values[label])
            if unseen := found.describe_outside(variable.levels):
                codes = rows.frame.factor(label).codes
                commonest = int(np.bincount(codes).argmax())
                warn(
                    f"{label!r} has a level that the fit never saw in {unseen}. They are predicted as for its "
                    f'commonest level, {variable.levels[commonest]!r}. Merge rare levels, or use s({label}, bs="re").'
                )
                is_new = is_missing(found.recoded(variable.levels)) & ~is_missing(found)
                example = rows.raw.iloc[[int(np.argmax(codes == commonest))]]
                replaced = {
                    name: frame[name].astype(object).mask(is_new, example[name].item()) for name in variable.columns
                }
                frame = frame.assign(**replaced)
        return frame


class GAMRegressor(RegressorMixin, _GAMEstimator):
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

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, choosing its smoothness from the data.

        Args:
            X: A frame, or an array whose columns are ``x0``, ``x1``, ...
            y: The response.
            sample_weight: Prior weights. A row of weight zero is left out.

        Returns:
            This estimator.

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

        Returns:
            A number for each row.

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


class GAMClassifier(ClassifierMixin, _GAMEstimator):
    """Additive logistic regression: binomial for two classes, and multinomial for more.

    The arguments are those of ``GAMRegressor``, without ``family`` and ``scale``. One formula serves for the log odds
    of every class against the first; a list gives each its own.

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

        Returns:
            This estimator.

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
        sides = self._sides(frame, predictors)
        labels = pd.Categorical.from_codes(codes, [str(each) for each in classes])
        family = "binomial" if predictors == 1 else f"multinom(K={predictors})"
        self.model_ = self._gam(sides * predictors if len(sides) == 1 else sides, frame, labels, weights, family)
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


def _fitted_model(formulas: list[str], data: pd.DataFrame, family: Any, quantile: Any = None, **options: Any) -> GAM:
    if quantile is None:
        return gam(formulas, data, family, **options)
    if options.pop("scale") is not None or not resolve_family(family, options["context"]).is_least_squares:
        raise GAMError("A quantile's model assumes no distribution. Leave out family and scale, or quantile.")
    return qgam(formulas, data, checked_number("quantile", quantile, above=0, below=1), **options)


def _is_frame(X: object) -> bool:
    library = type(X).__module__.partition(".")[0]
    return isinstance(X, pd.DataFrame) or (library in ("polars", "pyarrow") and hasattr(X, "columns"))


def _refuse_masked(**arrays: Any) -> None:
    """scikit-learn's own checks would drop the mask, and use whatever lies under it."""
    for name, values in arrays.items():
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            raise DataError(
                f"{name} has {counted(np.ma.count_masked(values), 'masked value')}. Drop those rows, or fill them in."
            )


def _without_constant_factors(side: str, response: str, frame: pd.DataFrame, context: Mapping[str, Any] | None) -> str:
    """The training rows of a fold may have only one level of a factor, whose terms then have nothing to estimate."""
    table, context = read_table(frame), read_context(context)
    names = names_in(parse_formula(side)[1])
    if all(_count_distinct(table.column(name)) > 1 for name in table.names if name in names or "." in names):
        return side
    table.add(response, np.zeros(len(table)))
    spec = parse_model(f"{response} {side}", table, context)
    (predictor,), evaluation = spec.predictors, Evaluation(table, context, {})

    def is_constant(label: str) -> bool:
        node = spec.expressions[label]
        value = evaluation.evaluate(node, {name: table.column(name) for name in names_in(node) if name in table.names})
        return isinstance(value, Categories) and _count_distinct(value) == 1 and not is_missing(value).any()

    present, changes = {frozenset(term) for term in predictor.parametric}, []
    for term in predictor.parametric:
        if constant := [label for label in term if is_constant(label)]:
            warn(f"{constant[0]!r} has only one level in these rows, so {':'.join(term)} was left out.")
            rest = [label for label in term if label not in constant]
            is_needed = frozenset(rest) not in present and (rest or not predictor.intercept)
            changes += [f"- {':'.join(term)}", *([f"+ {':'.join(rest) or 1}"] if is_needed else [])]
    return ("\n" if "#" in side else " ").join([side, *changes])


def _refuse_gaps(model: GAM, frame: pd.DataFrame) -> None:
    """scikit-learn expects every row to count in a fit, and a number for every row in a prediction."""
    table = read_table(frame)
    for name in model._fitted.schema.kinds:
        if name in frame and (gaps := is_missing(table.column(name))).any():
            raise DataError(
                f"{name!r} is missing (NaN) in {counted(gaps.sum(), 'row')}, such as row "
                f"{frame.index[gaps].tolist()[0]!r}. Put an imputer before this estimator, or drop those rows."
            )


def _checked_weights(given: Any, rows: int) -> Floats:
    given = np.full(rows, given) if np.isscalar(given) else given
    weights = check_array(given, dtype=float, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (rows,):
        raise DataError(
            f"sample_weight must have a value for each of {counted(rows, 'row')}, not the shape {weights.shape}."
        )
    if (negative := weights < 0).any():
        raise DataError(
            f"sample_weight is negative in {counted(negative.sum(), 'row')}, such as {weights[negative][0]:g}."
        )
    if not weights.any():
        raise DataError("sample_weight is zero in every row, so there is nothing to fit.")
    return weights


def _default_side(table: Table, predictors: int) -> str:
    """``s(.)``, made to suit any columns: a fold may lack values that the whole data have."""
    room = 1 + (len(table) // predictors - 1) // max(len(table.names), 1)  # no more coefficients than rows
    terms = []
    for name in table.names:
        column, label = table.column(name), quote_name(name)
        distinct = _count_distinct(column)
        k = min(_DEFAULT_K, distinct, room)
        if isinstance(column, Categories | Matrix) or k < _LEAST_K:
            # A column with gaps stays, so that the fit names it.
            terms += [label] if distinct > 1 or is_missing(column).any() else []
        else:
            terms.append(f"s({label})" if k == _DEFAULT_K else f"s({label}, k={k})")
    return " + ".join(terms) or "1"


def _count_distinct(column: PerRow) -> int:
    column = column.flattened() if isinstance(column, Matrix) else column
    return len(pd.unique(column.codes if isinstance(column, Categories) else as_numbers(column)))
