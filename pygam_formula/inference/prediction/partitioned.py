"""A Dask frame as new data. Predictions are lazy; other answers gather the columns that they need."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pygam_formula.design.partitioned.expressions import column_argument
from pygam_formula.design.partitioned.passes import Payload, is_dask_frame
from pygam_formula.design.partitioned.row_by_row import (
    calling_user_functions,
    refuse_lags,
    require_same_values,
    values_of,
)
from pygam_formula.fitting.results.fitted import Fitted
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import Node
from pygam_formula.inference.prediction.predict import predict
from pygam_formula.lazy import Lazy
from pygam_formula.memory import require_memory

_EXAMPLE_ROWS = 100


def predict_lazily(fitted: Fitted, data: Any, **options: Any) -> Any:
    if options["offset"] is not None:
        column_argument("offset", options["offset"])
    nodes, context = _covariates(fitted, data), fitted.context
    refuse_lags(nodes.values(), context)
    user_made = calling_user_functions(nodes, context)
    # This gives the result's columns, and raises any mistake now rather than on a worker. An empty column shows no
    # matrix's width, and may upset a user's function; those get the first few rows.
    needs_rows = user_made or "matrix" in fitted.schema.kinds.values()
    meta = predict(fitted, _first_rows(data) if needs_rows else data._meta, **options).iloc[:0]
    light = _for_workers(fitted, options["unconditional"])
    task = Payload(partial(_predict, light, user_made, options))
    return data.map_partitions(_apply, task, Payload(meta), meta=meta, enforce_metadata=False)


def gathered(fitted: Fitted, data: Any, *arguments: object) -> Any:
    """The data in memory: of a Dask frame, the columns that the model uses or that the other ``arguments`` name."""
    if not is_dask_frame(data):
        return data
    given = [
        each for argument in arguments for each in (argument if isinstance(argument, list | tuple) else [argument])
    ]
    text, used = (
        " ".join(each for each in given if isinstance(each, str)),
        {*fitted.schema.kinds, *fitted.schema.variables},
    )
    data = data[[name for name in data.columns if str(name) in used or str(name) in text]]
    cure = "Give a sample of the rows, such as data.sample(frac=0.01)."
    require_memory("The Dask frame's columns", len(data), len(data.columns), cure, copies=6)
    return data.compute()


def _covariates(fitted: Fitted, data: Any) -> dict[str, Node]:
    """The variables, other than the response, that these columns can give."""
    schema, names = fitted.schema, set(map(str, data.columns))
    labels = [label for label in schema.variables if label != schema.response and names >= {*schema.columns_of(label)}]
    return {label: parse_expression(schema.variables[label].expression) for label in labels}


def _for_workers(fitted: Fitted, unconditional: bool) -> Fitted:
    """The result without the rows of the fit, and without anything that would have to be worked out from them."""
    unused: Any = Lazy.ready(None)
    if penalised := fitted.penalised_fit:
        penalised = replace(penalised, information=unused, uncertainty=penalised.uncertainty if unconditional else None)
    return replace(fitted, observations=None, covariate_summaries=unused, goodness=unused, penalised_fit=penalised)


def _predict(fitted: Fitted, user_made: Mapping[str, Node], options: Mapping[str, Any], rows: pd.DataFrame) -> Any:
    """Predict one partition, after checking on a part of it that the user's functions work row by row."""
    if user_made and len(rows) >= 6:
        arguments, part = (user_made, fitted.context, fitted.schema.learnt), slice(len(rows) // 2, 5 * len(rows) // 6)
        require_same_values(*arguments, rows.iloc[part], values_of(*arguments, rows).iloc[part])
    return predict(fitted, rows, **options)


def _apply(rows: pd.DataFrame, task: Payload[Any], empty: Payload[Any]) -> Any:
    return task.value(rows) if len(rows) else empty.value


def _first_rows(data: Any) -> pd.DataFrame:
    starts = (part.head(_EXAMPLE_ROWS).compute() for part in data.to_delayed())
    return next((rows for rows in starts if len(rows)), data._meta)
