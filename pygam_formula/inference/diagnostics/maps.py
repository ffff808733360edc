"""The table behind a map: each row's place, response, fit and residual."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.data.table import read_table
from pygam_formula.errors import DataError, GAMError, did_you_mean
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.formula.values import as_numbers
from pygam_formula.inference.diagnostics.residuals import actual_and_predicted, shown_positions, with_shown_rows
from pygam_formula.inference.diagnostics.variance_function import on_rows_of_fit

MAPPED = ("data", "fit", "residuals")


def map_table(fitted: Fitted, x: str, y: str, data: Any = None, back_transform: bool = False) -> pd.DataFrame:
    """Columns x, y and those of ``MAPPED``. A residual is the response less the fit; for classes, the deviance one."""
    whole = fitted.rows("plot_map()", sample_will_do=True)
    places = {side: _coordinate(whole, name, data) for side, name in {"x": x, "y": y}.items()}
    table = pd.DataFrame(places).iloc[shown_positions(whole)]
    fitted, rows = with_shown_rows(fitted, "plot_map()")
    if not (fitted.family.has_numeric_mean or back_transform):
        residuals = fitted.family.residuals("deviance", rows.response, rows.eta, fitted.theta, fitted.scale)
        return table.assign(data=rows.response.y, fit=rows.eta[0], residuals=residuals).dropna()
    actual, fit = actual_and_predicted(fitted, rows, back_transform)[["actual", "fit"]].to_numpy().T
    return table.assign(data=actual, fit=fit, residuals=actual - fit).dropna()


def decile_breaks(values: Floats) -> Floats:
    """Ties leave fewer than ten classes; values of only a few kinds get a class each."""
    distinct = np.unique(values)
    if len(distinct) > 10 and len(breaks := np.unique(np.quantile(values, np.linspace(0, 1, 11)))) > 3:
        return breaks
    if len(distinct) > 10:
        return np.quantile(distinct, np.linspace(0, 1, 11))
    return np.concatenate([distinct[:1], (distinct[1:] + distinct[:-1]) / 2, distinct[-1:] + (len(distinct) == 1)])


def _coordinate(rows: Observations, name: object, data: Any) -> Floats:
    if not isinstance(name, str):
        raise GAMError(f"x and y must be the names of columns, not {name!r:.60}.")
    if name in rows.raw:
        return as_numbers(read_table(rows.raw).column(name))
    if data is None or rows.is_sample:
        cure = "Give it a term in the model." if rows.is_sample else "Pass the frame that it was fitted to as data."
        hint = did_you_mean(name, rows.raw.columns)
        raise DataError(f"The model does not use {name!r}, so it has not kept it.{hint} {cure}")
    return as_numbers(read_table(on_rows_of_fit(data, rows)).column(name))
