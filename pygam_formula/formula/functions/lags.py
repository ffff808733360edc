"""``lag`` and ``lags``: a column's values in earlier rows of the same series."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pygam_formula.arrays import Ints
from pygam_formula.columns.times import Times
from pygam_formula.columns.values import (
    Categories,
    Matrix,
    Misuse,
    as_categories,
    as_numbers,
    constants_of,
    describe,
    whole_of,
)
from pygam_formula.formula.matching import matched_arguments
from pygam_formula.formula.syntax import Node, calls_in, is_call, names_in

LAG_FUNCTIONS = ("lag", "lags")
_LONGEST = 10**9


def has_lags(node: Node) -> bool:
    """Whether an expression's value in one row depends on the rows before it."""
    return bool(calls_in(node, *LAG_FUNCTIONS))


def lags_of(node: Node) -> tuple[Node, Node] | None:
    """What a call of ``lags`` lags, and by how many rows; None for any other expression."""
    if not is_call(node, "lags"):
        return None
    arguments = matched_arguments(node, lags)[1]
    return arguments["x"], arguments["k"]


def series_names(node: Node) -> set[str]:
    """The names that tell the series of an expression's lags apart."""
    series = [matched_arguments(call, lag)[1].get("by") for call in calls_in(node, *LAG_FUNCTIONS)]
    return {name for each in series if each for name in names_in(each)}


def lag(x: object, k: object = None, by: object = None, *, n: object = None) -> Any:
    """The value ``k`` rows earlier, which dplyr calls ``n``; missing where the series had not begun."""
    if isinstance(k, tuple):
        raise Misuse("lag() takes one lag. For a matrix of several, write lags().")
    column = _lagged_column(x)
    (rows,) = _earlier_rows(len(column), [next(each for each in (k, n, 1) if each is not None)], by).T
    if isinstance(column, Categories):
        return replace(column, codes=np.append(column.codes, -1)[rows], name="")
    values = np.append(as_numbers(column), np.nan)[rows]
    return Times(values, column.clock) if isinstance(column, Times) else values


def lags(x: object, k: object, by: object = None) -> Any:
    """A matrix with a column for each of the lags ``k``, named after it."""
    column, steps = _lagged_column(x), constants_of(k, "The lags")
    if len(steps) < 2:
        raise Misuse("lags() takes several lags, as in lags(x, 0:5). For one, write lag().")
    rows = _earlier_rows(len(column), steps, by)
    if len(set(steps)) < len(steps):
        raise Misuse("The lags must not repeat.")
    return _matrix(column, rows, steps)


def held_lag(x: object, k: object = None, by: object = None, *, n: object = None) -> Any:
    """``lag`` of a value that has always been what it is now."""
    return x


def held_lags(x: object, k: object, by: object = None) -> Any:
    """``lags`` of a value that has always been what it is now."""
    column, steps = _lagged_column(x), constants_of(k, "The lags")
    return _matrix(column, np.repeat(np.arange(len(column))[:, None], len(steps), axis=1), steps)


HELD_LAGS: dict[str, Callable[..., Any]] = {"lag": held_lag, "lags": held_lags}


def _matrix(column: np.ndarray | Categories | Times, rows: Ints, steps: tuple[float, ...]) -> Matrix:
    names = tuple(str(int(step)) for step in steps)
    if isinstance(column, Categories) and column.kind != "logical":
        return Matrix.of_codes(np.append(column.codes, -1)[rows], names, column.levels)
    return Matrix(np.append(as_numbers(column), np.nan)[rows], names)


def _lagged_column(x: object) -> np.ndarray | Categories | Times:
    if not isinstance(x, np.ndarray | Categories | Times):
        raise Misuse(f"Expected one column of the data here, not {describe(x)}.")
    return x


def _earlier_rows(size: int, steps: Any, by: object) -> Ints:
    """For each row and lag, the row that many before it in its series, or -1. Series may be interleaved."""
    counts = np.array([whole_of(step, "A lag", 0, _LONGEST) for step in steps])
    series = np.zeros(size, np.intp) if by is None else as_categories(by).codes
    order = np.argsort(series, kind="stable")
    ordered = series[order]
    rows_before = np.where(ordered < 0, -1, np.arange(size) - np.searchsorted(ordered, ordered))
    earlier = np.empty((size, len(counts)), np.intp)
    for column, count in zip(earlier.T, counts, strict=True):
        column[order] = np.where(rows_before >= count, np.roll(order, count), -1)
    return earlier
