"""What the regressor and the classifier share: from X and y to a fitted ``GAM``, and to its predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from pygam_formula.arguments import checked_number
from pygam_formula.arrays import Floats
from pygam_formula.data.columns import library_of
from pygam_formula.data.table import read_table
from pygam_formula.errors import DataError, FormulaError, GAMError, counted
from pygam_formula.estimators import gam, qgam
from pygam_formula.families.registry import resolve_family
from pygam_formula.formula.model import formula_texts
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import names_in
from pygam_formula.models.gam import GAM
from pygam_formula.sklearn.folds import predict_every_row, refuse_gaps
from pygam_formula.sklearn.formulas import default_side, without_constant_factors


class GAMEstimator(BaseEstimator):
    """The estimators' base. Only a frame's used columns are checked; an array must be all finite numbers."""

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
        if isinstance(X, pd.DataFrame) or (library_of(X) in ("polars", "pyarrow") and hasattr(X, "columns")):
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
            return [f"~ {default_side(read_table(frame), predictors)}"]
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

    def _gam(
        self, sides: list[str], frame: pd.DataFrame, y: Any, weights: Floats | None, family: Any, **more: Any
    ) -> GAM:
        used = {name for side in sides for name in names_in(parse_formula(side)[1])}
        response = "y"
        while response in frame or response in used:
            response += "_"
        sides = [without_constant_factors(side, response, frame, self.context) for side in sides]
        formulas = [f"{response} {sides[0]}", *sides[1:]]
        options = {name: value for name, value in self.get_params(False).items() if name not in ("formula", "family")}
        options |= more
        if self.formula is None and options["method"] is None and len(frame) <= frame.shape[1] + 1:
            options["method"] = "REML"  # linear terms alone fit such wide data exactly, where GCV is undefined
        data = frame.assign(**{response: y})
        model = _fitted_model(formulas, data, family, weights=weights, **options)
        if model._fitted.n_dropped:
            refuse_gaps(model, data)
        return model

    def _predicted(self, X: Any, type: str) -> Floats:
        frame = self._frame(X, reset=False)
        return predict_every_row(self.model_, frame, type)


def _fitted_model(formulas: list[str], data: pd.DataFrame, family: Any, quantile: Any = None, **options: Any) -> GAM:
    if quantile is None:
        return gam(formulas, data, family, **options)
    if options.pop("scale") is not None or not resolve_family(family, options["context"]).is_least_squares:
        raise GAMError("A quantile's model assumes no distribution. Leave out family and scale, or quantile.")
    return qgam(formulas, data, checked_number("quantile", quantile, above=0, below=1), **options)


def _refuse_masked(**arrays: Any) -> None:
    """Refuse masked values. scikit-learn's own checks would drop the mask and use what lies under it."""
    for name, values in arrays.items():
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            raise DataError(
                f"{name} has {counted(np.ma.count_masked(values), 'masked value')}. Drop those rows, or fill them in."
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
