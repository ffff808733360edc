"""Refuses variables whose value in one row depends on other rows in a way that partitions cannot share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.data.rows import Evaluation
from pygam_formula.data.table import read_table
from pygam_formula.design.partitioned.sample import value_table
from pygam_formula.errors import FormulaError
from pygam_formula.formula.functions.lags import LAG_FUNCTIONS
from pygam_formula.formula.syntax import Call, Node, calls_in

Learnt = Mapping[str, tuple[Any, ...]]


def refuse_lags(nodes: Iterable[Node], context: Mapping[str, Any]) -> None:
    for call in (call for node in nodes for call in calls_in(node, *LAG_FUNCTIONS)):
        if not callable(context.get(call.function)):
            raise FormulaError(
                f"On a Dask frame, {call.function}() cannot reach the rows of earlier partitions. Make each lag a "
                "column first, as with data.assign(x_1=data['x'].shift(1)).",
                call.span,
            )


def calling_user_functions(nodes: Mapping[str, Node], context: Mapping[str, Any]) -> dict[str, Node]:
    return {label: node for label, node in nodes.items() if _user_calls(node, context)}


def values_of(
    nodes: Mapping[str, Node], context: Mapping[str, Any], learnt: Learnt, rows: pd.DataFrame
) -> pd.DataFrame:
    evaluation = Evaluation(read_table(rows), context, learnt)
    for label, node in nodes.items():
        evaluation.add(label, node)
    return value_table(evaluation.values, len(rows))


def require_same_values(
    nodes: Mapping[str, Node], context: Mapping[str, Any], learnt: Learnt, rows: pd.DataFrame, found: pd.DataFrame
) -> None:
    """A user's function must give these rows, taken together, the values ``found`` for them among other rows."""
    for label, node in calling_user_functions(nodes, context).items():
        again = values_of({label: node}, context, learnt, rows)
        if not all(name in found and _agree(column, found[name]) for name, column in again.items()):
            call = _user_calls(node, context)[0]
            raise FormulaError(
                f"On a Dask frame, {call.function}() sees one partition at a time, but what it gives a row depends on "
                "the other rows, or on chance. Compute it as a column first, or use the formula's own mean(), sd(), "
                "scale() or quantile(), which are of all the rows.",
                call.span,
            )


def _user_calls(node: Node, context: Mapping[str, Any]) -> list[Call]:
    return [call for call in calls_in(node) if callable(context.get(call.function))]


def _agree(first: pd.Series, second: pd.Series) -> bool:
    if first.dtype.kind == second.dtype.kind == "f":
        values = first.to_numpy()
        size = np.abs(values[np.isfinite(values)]).max(initial=0)
        return np.allclose(values, second, rtol=0, atol=1e-9 * size, equal_nan=True)
    return np.array_equal(*(each.to_numpy(object, na_value=None) for each in (first, second)))
