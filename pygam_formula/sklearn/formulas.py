"""Right-hand sides that suit the rows at hand, which in cross-validation may lack some values and levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.values import Categories, Matrix, PerRow, as_numbers, is_missing
from pygam_formula.data.rows import Evaluation, read_context
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import warn
from pygam_formula.formula.model import parse_model
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.syntax import names_in

_DEFAULT_K, _LEAST_K = 10, 3
_LEAST_SP_OF_SMOOTH, _LEAST_SP_OF_RIDGE = 0.01, 0.1
FEW_ROWS = 25  # of the rarest class, for each column


def default_side(table: Table, predictors: int) -> str:
    """A smooth of each column, with a smaller k or a plain term where it has few distinct values."""
    terms = [label if k is None else _smooth(label, k) for label, _, k in _default_terms(table, predictors)]
    return " + ".join(terms) or "1"


def shrunk_side(table: Table, predictors: int, rows_per_column: float) -> tuple[str, list[float]]:
    """``default_side`` with a penalty on every coefficient but the intercept, and each term's least ``sp``.

    Where the classes are separated the likelihood has no maximum, and REML would weaken the penalties without end.
    Chance separates classes only where there are few rows for each column, so with more rows the smooths' bound falls
    away, and leaves sharp curves as they are.
    """
    terms, least = [], []
    for label, column, k in _default_terms(table, predictors):
        if isinstance(column, Matrix) or is_missing(column).any():
            terms.append(label)
        elif k is not None:
            terms.append(_smooth(label, k, ', bs="ts"'))
            least.append(_LEAST_SP_OF_SMOOTH * min(FEW_ROWS / rows_per_column, 1) ** 2)
        else:
            is_factor = isinstance(column, Categories)
            terms.append(f's({label}, bs="re")' if is_factor else f's(scale(as.numeric({label})), bs="re", id=1)')
            least.append(_LEAST_SP_OF_RIDGE)
    return " + ".join(terms) or "1", least


def _default_terms(table: Table, predictors: int) -> Iterator[tuple[str, PerRow, int | None]]:
    """Each column that varies, with its name in a formula and the k of its smooth, if it can have one."""
    room = 1 + (len(table) // predictors - 1) // max(len(table.names), 1)  # no more coefficients than rows
    for name in table.names:
        column = table.column(name)
        distinct = _count_distinct(column)
        k = min(_DEFAULT_K, distinct, room)
        # A column with gaps stays, so that the fit names it.
        if distinct > 1 or is_missing(column).any():
            yield quote_name(name), column, None if isinstance(column, Categories | Matrix) or k < _LEAST_K else k


def _smooth(label: str, k: int, options: str = "") -> str:
    return f"s({label}{options})" if k == _DEFAULT_K else f"s({label}, k={k}{options})"


def without_constant_factors(side: str, response: str, frame: pd.DataFrame, context: Mapping[str, Any] | None) -> str:
    """Drop the terms of any factor that has only one level in these rows, as may happen in a fold."""
    table, context = read_table(frame), read_context(context)
    names = names_in(parse_formula(side)[1])
    if all(_count_distinct(table.column(name)) > 1 for name in table.names if name in names or "." in names):
        return side
    table.add(response, np.zeros(len(table)))
    spec = parse_model(f"{response} {side}", table, context)
    (predictor,), evaluation = spec.predictors, Evaluation(table, context, {})

    def is_constant(label: str) -> bool:
        value = evaluation.evaluate(spec.expressions[label])
        return isinstance(value, Categories) and _count_distinct(value) == 1 and not is_missing(value).any()

    present, changes = {frozenset(term) for term in predictor.parametric}, []
    for term in predictor.parametric:
        if constant := [label for label in term if is_constant(label)]:
            warn(f"{constant[0]!r} has only one level in these rows, so {':'.join(term)} was left out.")
            rest = [label for label in term if label not in constant]
            is_needed = frozenset(rest) not in present and (rest or not predictor.intercept)
            changes += [f"- {':'.join(term)}", *([f"+ {':'.join(rest) or 1}"] if is_needed else [])]
    return ("\n" if "#" in side else " ").join([side, *changes])


def _count_distinct(column: PerRow) -> int:
    column = column.flattened() if isinstance(column, Matrix) else column
    return len(pd.unique(column.codes if isinstance(column, Categories) else as_numbers(column)))
