"""Checks of X, y and the weights, beyond those that scikit-learn makes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import is_missing
from pygam_formula.data.table import read_table
from pygam_formula.errors import DataError, counted
from pygam_formula.models.gam import GAM


def is_frame(X: object) -> bool:
    library = type(X).__module__.partition(".")[0]
    return isinstance(X, pd.DataFrame) or (library in ("polars", "pyarrow") and hasattr(X, "columns"))


def refuse_masked(**arrays: Any) -> None:
    """Refuse masked values. scikit-learn's own checks would drop the mask and use what lies under it."""
    for name, values in arrays.items():
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            raise DataError(
                f"{name} has {counted(np.ma.count_masked(values), 'masked value')}. Drop those rows, or fill them in."
            )


def refuse_gaps(model: GAM, frame: pd.DataFrame) -> None:
    """Refuse missing values in used columns, since scikit-learn expects no row to be dropped."""
    table = read_table(frame)
    for name in model._fitted.schema.kinds:
        if name in frame and (gaps := is_missing(table.column(name))).any():
            raise DataError(
                f"{name!r} is missing (NaN) in {counted(gaps.sum(), 'row')}, such as row "
                f"{frame.index[gaps].tolist()[0]!r}. Put an imputer before this estimator, or drop those rows."
            )


def checked_weights(given: Any, rows: int) -> Floats:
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
