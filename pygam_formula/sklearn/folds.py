"""A prediction for every row, as scikit-learn expects, though a fold may have a new level or lack its earlier rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.values import Matrix, PerRow, as_categories, is_missing
from pygam_formula.data.frame import Frame
from pygam_formula.data.schema import Schema
from pygam_formula.data.table import read_table
from pygam_formula.errors import DataError, counted, warn
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.models.gam import GAM


def predict_every_row(model: GAM, frame: pd.DataFrame, type: str) -> Floats:
    fitted = _admitting_new_levels(model._fitted)
    values = predict(fitted, frame, type=type).to_numpy(copy=True)
    if (lacking := _are_missing(values)).any():
        refuse_gaps(model, frame)
        held = replace(fitted, schema=replace(fitted.schema, holds_lags=True))
        values[lacking] = predict(held, frame, type=type).to_numpy()[lacking]
        if (undefined := _are_missing(values)).any():
            raise DataError(
                f"The formula has no value in {counted(undefined.sum(), 'row')}, such as row "
                f"{frame.index[undefined].tolist()[0]!r}. Widen any breaks of cut() or levels of factor() to hold them."
            )
        warn(
            f"In {counted(lacking.sum(), 'row')} a lag reaches before the start of X, so each such row's own values "
            "stand for its past. To avoid that, make each lag a column."
        )
    return values


def _are_missing(values: Floats) -> Bools:
    return np.isnan(values if values.ndim == 1 else values.sum(axis=1))


def _admitting_new_levels(fitted: Fitted) -> Fitted:
    """Random effects are left alone: they have a better answer for a new level, the population mean."""
    schema, rows = fitted.schema, fitted.rows("predict")
    fixed = {label for term in fitted.terms for label in term.variables if label not in term.random_factors}
    commonest = {
        label: int(np.bincount(rows.frame.factor(label).codes.ravel()).argmax())
        for label in fixed
        if schema.variables[label].levels is not None
    }
    own = {each.name: getattr(schema, each.name) for each in fields(schema)}
    return replace(fitted, schema=_LenientSchema(**own, commonest=commonest))


@dataclass(frozen=True)
class _LenientSchema(Schema):
    """Reads a new level as the factor's commonest. Other terms that use the same column still see its real values."""

    commonest: Mapping[str, int] = field(default_factory=dict)

    def frame(self, values: Mapping[str, PerRow], size: int, admit_unseen: Collection[str] = ()) -> Frame:
        known = {label: self._known(label, value) for label, value in values.items() if label in self.commonest}
        return super().frame({**values, **known}, size, admit_unseen)

    def _known(self, label: str, value: PerRow) -> PerRow:
        levels, commonest = self.variables[label].levels or (), self.commonest[label]
        found = as_categories(value.flattened() if isinstance(value, Matrix) else value)
        if not (unseen := found.describe_outside(levels)):
            return value
        warn(
            f"{label!r} has a level that the fit never saw in {unseen}. They are predicted as for its commonest level, "
            f'{levels[commonest]!r}. Merge rare levels, or use s({label}, bs="re").'
        )
        known = found.recoded(levels)
        known = replace(known, codes=np.where(known.codes < 0, commonest, known.codes))
        return value.with_entries(known) if isinstance(value, Matrix) else known


def refuse_gaps(model: GAM, frame: pd.DataFrame) -> None:
    """Refuse missing values in used columns, since scikit-learn expects no row to be dropped."""
    table = read_table(frame)
    for name in model._fitted.schema.kinds:
        if name in frame and (gaps := is_missing(table.column(name))).any():
            raise DataError(
                f"{name!r} is missing (NaN) in {counted(gaps.sum(), 'row')}, such as row "
                f"{frame.index[gaps].tolist()[0]!r}. Put an imputer before this estimator, or drop those rows."
            )
