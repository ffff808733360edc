"""The tables behind a map: the rows of the fit, or a grid of predictions, with their places; and its classes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Floats
from pygam_formula.columns.values import Matrix, as_numbers, to_pandas
from pygam_formula.data.table import Table, read_table
from pygam_formula.design.partitioned.passes import is_dask_frame
from pygam_formula.errors import DataError, GAMError, did_you_mean
from pygam_formula.fitting.results.fitted import Fitted, Observations
from pygam_formula.inference.diagnostics.residuals import shown_positions, with_shown_rows
from pygam_formula.inference.diagnostics.variance_function import on_rows_of_fit
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.inference.scales import back_transformed

OF_ROWS, PREDICTED = ("data", "residuals"), ("fit", "se", "cv")
# A value that this share of the rows have, such as a count of zero, is a class by itself.
_COMMON = 0.2


def is_grid(fitted: Fitted, data: Any) -> bool:
    """Whether the data are new rows to predict for, rather than the fit's own with further columns."""
    if data is None or is_dask_frame(data):
        return False
    rows = fitted.observations
    return rows is None or rows.is_sample or not all(_agreement(data, rows))


def rows_table(fitted: Fitted, columns: Mapping[str, str], data: Any, back_transform: bool, se: bool) -> pd.DataFrame:
    """The ``columns`` under their keys, with data, fit and residuals: the difference, or for classes the deviance's."""
    whole = fitted.rows("plot_map()", sample_will_do=True)
    table = _places(columns, lambda name: _source(whole, name, data)).iloc[shown_positions(whole)]
    fitted, rows = with_shown_rows(fitted, "plot_map()")
    table = table.assign(**_predictions(fitted, None, back_transform, se))
    if is_latent(fitted, back_transform):
        residuals = fitted.family.residuals("deviance", rows.response, rows.eta, fitted.theta, fitted.scale)
        table = table.assign(data=rows.response.y, residuals=residuals)
    else:
        actual = responses(fitted, back_transform)
        table = table.assign(data=actual, residuals=actual - table["fit"])
    return table.dropna(subset=[*columns, "data", "fit", "residuals"])


def grid_table(fitted: Fitted, columns: Mapping[str, str], data: Any, back_transform: bool, se: bool) -> pd.DataFrame:
    """Like ``rows_table``, but for new rows, which have only a fit."""
    grid = read_table(data)
    table = _places(columns, lambda _: grid).assign(**_predictions(fitted, data, back_transform, se))
    return table.dropna(subset=[*columns, "fit"])


def responses(fitted: Fitted, back_transform: bool) -> Floats:
    """The response in each row that is shown."""
    y = with_shown_rows(fitted, "plot_map()")[1].response.y
    return back_transformed(fitted, y) if back_transform else y


def is_latent(fitted: Fitted, back_transform: bool) -> bool:
    """Whether it is the linear predictor that is mapped, as for classes and survival times."""
    return not (fitted.family.has_numeric_mean or back_transform)


def decile_breaks(values: Floats, classes: int = 10) -> Floats:
    """Very common values get a class each, and the others share the rest. Values of only a few kinds all get one."""
    distinct, counts = np.unique(values, return_counts=True)
    between = (distinct[1:] + distinct[:-1]) / 2
    if len(distinct) <= classes:
        return np.concatenate([distinct[:1], between, distinct[-1:] + (len(distinct) == 1)])
    is_common = counts > _COMMON * len(values)
    shares = np.linspace(0, 1, classes + 1 - is_common.sum())[1:-1]
    others = np.quantile(np.repeat(distinct[~is_common], counts[~is_common]), shares)
    return np.unique(np.concatenate([distinct[[0, -1]], between[is_common[1:] | is_common[:-1]], others]))


def signed_breaks(residuals: Floats) -> Floats:
    """Zero, and the quintiles on each side of it, so that no class holds both signs however rare one of them is."""
    sides = -residuals[residuals < 0], residuals[residuals > 0]
    below, above = (np.quantile(each, np.linspace(0.2, 1, 5)) if len(each) else each for each in sides)
    breaks = np.unique(np.concatenate([np.negative(below), [0], above]))
    return breaks if len(breaks) > 1 else np.array([-1.0, 1.0])


def _predictions(fitted: Fitted, data: Any, back_transform: bool, se: bool) -> dict[str, Floats]:
    """The fit, and any standard error and CV. Of several parameters or linear predictors, the first is taken."""
    kind = "link" if is_latent(fitted, back_transform) else "response"
    table = predict(fitted, data, type=kind, se=se, back_transform=back_transform)
    parts = {name: table[name] for name in ("fit", "se")} if se else {"fit": table}
    figures = {name: pd.DataFrame(part).iloc[:, 0] for name, part in parts.items()}
    if se:
        figures["cv"] = figures["se"] / figures["fit"].abs()
    return {name: values.to_numpy() for name, values in figures.items()}


def _places(columns: Mapping[str, str], source: Callable[[str], Table]) -> pd.DataFrame:
    places = {}
    for key, name in columns.items():
        if not isinstance(name, str):
            raise GAMError(f"{key} must be the name of a column, not {name!r:.60}.")
        column = source(name).column(name)
        if isinstance(column, Matrix):
            raise GAMError(f"{key} must name a single column, but {name!r} is a matrix.")
        places[key] = to_pandas(column) if key == "facet" else as_numbers(column)
    return pd.DataFrame(places)


def _source(rows: Observations, name: str, data: Any) -> Table:
    """A table that has this column for the rows of the fit."""
    if name in rows.raw:
        return read_table(rows.raw)
    if data is None or rows.is_sample:
        cure = "Give it a term in the model." if rows.is_sample else "Pass the frame that it was fitted to as data."
        hint = did_you_mean(name, rows.raw.columns)
        raise DataError(f"The model does not use {name!r}, so it has not kept it.{hint} {cure}")
    if (agreement := _agreement(data, rows)) and not any(agreement):
        raise DataError(f"data must hold the rows of the fit, under the same labels, to give their {name!r}.")
    return read_table(on_rows_of_fit(data, rows))


def _agreement(data: Any, rows: Observations) -> list[bool]:
    """For each of the model's columns that the data have, whether its values are those of the fit."""
    try:
        given, own = read_table(on_rows_of_fit(data, rows)), read_table(rows.raw)
    except DataError:
        return [False]
    pairs = ((given.column(name), own.column(name)) for name in own.names if name in given.names)
    return [
        pd.Series(to_pandas(now)).astype(object).equals(pd.Series(to_pandas(then)).astype(object))
        for now, then in pairs
        if not isinstance(now, Matrix) and not isinstance(then, Matrix)
    ]
