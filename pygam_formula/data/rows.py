"""Evaluating a model's variables on a table, and finding the rows where they are all present and finite."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.values import (
    Categories,
    Matrix,
    PerRow,
    as_numbers,
    describe,
    is_missing,
    level_name,
    row_of,
    to_pandas,
)
from pygam_formula.data.table import Table
from pygam_formula.errors import DataError, FormulaError, GAMError, Span, counted
from pygam_formula.formula.evaluate import Learn, Scope
from pygam_formula.formula.functions import CONSTANTS, MISSING_NAMES
from pygam_formula.formula.functions.lags import LAG_FUNCTIONS, has_lags
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import Call, Name, Node, calls_in, children, is_call, names_in, unwrapped

WEIGHTS, OFFSET = "weights=", "offset="
_GROUPS_ADVICE = {
    "ar_start=": "must be True in the first row of each series, but it is text or a factor. If it names the series, "
    "pass ar_start=data[{name!r}] != data[{name!r}].shift()."
}


def read_context(context: object) -> Mapping[str, Any]:
    if context is None:
        return {}
    if not isinstance(context, Mapping) or not all(isinstance(name, str) for name in context):
        raise GAMError(f"context must be a dict with names for keys, such as {{'k': 20}}, not {describe(context)}.")
    return context


def argument_expression(given: object, table: Table) -> Node | None:
    """What an argument such as ``weights="w"`` or ``offset="log(t)"`` names; None if it gives the values itself."""
    if not isinstance(given, str):
        return None
    try:
        node = None if given in table.names else parse_expression(given)
    except FormulaError:
        node = None
    return Name(given, Span(given, 0, len(given))) if node is None or not names_in(node) else node


class Evaluation:
    """The values of some variables on every row of a table."""

    def __init__(
        self,
        table: Table,
        context: Mapping[str, Any],
        learnt: Mapping[str, tuple[Any, ...]],
        learn: Learn | None = None,
        holds_lags: bool = False,
        series: Mapping[str, PerRow] | None = None,
    ) -> None:
        self.table = table
        self.context = context
        self.learnt = dict(learnt)
        self._learn, self._holds_lags, self._series = learn, holds_lags, series or {}
        self.values: dict[str, PerRow] = {}
        self.sources: dict[str, Mapping[str, PerRow]] = {}
        self._nodes: dict[str, Node] = {}

    def add(self, label: str, node: Node, sources: Mapping[str, PerRow] | None = None) -> None:
        sources = self._columns_in(node) if sources is None else sources
        value = self.evaluate(node, sources)
        if not sources and (row := row_of(value)) is not None:
            value = Matrix.numbered(np.broadcast_to(row, (len(self.table), len(row))))
        if not isinstance(value, PerRow):
            raise FormulaError(f"This must have a value for each row, but it is {describe(value)}.", node.span)
        self.values[label], self.sources[label], self._nodes[label] = value, sources, node

    def _columns_in(self, node: Node) -> dict[str, PerRow]:
        return {name: self.table.column(name) for name in names_in(node) if name in self.table.names}

    def evaluate(self, node: Node, sources: Mapping[str, PerRow] | None = None) -> Any:
        """``sources`` are the columns that it may use: by default, the table's as they stand."""
        sources = self._columns_in(node) if sources is None else sources
        scope = Scope(
            self.context, sources, self.learnt, self._read_result, self._learn, self._holds_lags, self._series
        )
        return scope.evaluate(node)

    def add_argument(self, label: str, given: object) -> None:
        """Numbers for each row, from a column's name, an expression or an array."""
        if given is None:
            return
        if node := argument_expression(given, self.table):
            names = [name for name in names_in(node) if name in self.table.names or not self._is_constant(name, node)]
            self.add(label, node, {name: self.table.column(name) for name in names})
        else:
            self.values[label], self.sources[label] = self.table.read(given, label), {}
        self.to_numbers(label)

    def _is_constant(self, name: str, node: Node) -> bool:
        return not isinstance(node, Name) and (name in self.context or name in CONSTANTS)

    def to_numbers(self, label: str) -> None:
        value = self.values[label]
        if isinstance(value, Matrix):
            raise DataError(f"{self.title(label)} must be one number for each row, not {len(value.names)}.")
        if label in _GROUPS_ADVICE and isinstance(value, Categories) and value.kind != "logical":
            raise DataError(f"{self.title(label)} {_GROUPS_ADVICE[label].format(name=value.name)}")
        self.values[label] = as_numbers(value)

    def _read_result(self, result: Any, label: str) -> PerRow:
        """A function's result is in the rows' order, whatever its index."""
        if isinstance(result, pd.Series | pd.DataFrame):
            result = result.array if result.ndim == 1 else result.to_numpy()
        return self.table.read(result, label)

    def open_limits(self, label: str) -> Bools:
        """In two columns of limits, make a missing one infinite where the other is finite. Returns those entries.

        That is how R's ``Surv(type="interval2")`` marks censoring.
        """
        limits, call = self.values[label], unwrapped(self._nodes[label])
        if not isinstance(limits, Matrix) or len(limits.names) != 2 or limits.levels is not None:
            return np.zeros((0, 2), dtype=bool)
        is_open = np.isnan(limits.values) & np.isfinite(limits.values[:, ::-1])
        if is_open.any():
            is_pair = is_call(call, "cbind") and len(call.arguments) == 2
            for own, node in zip(is_open.T, children(call) if is_pair else (call, call), strict=True):
                own &= self._explained(node, self.sources[label]) & self._decided(node, self.sources[label])
            self.values[label] = replace(limits, values=np.where(is_open, (-np.inf, np.inf), limits.values))
        return is_open

    def _decided(self, node: Node, sources: Mapping[str, PerRow]) -> Bools:
        """The rows in which every ifelse has its test. A missing status does not say whether a value is censored."""
        calls = calls_in(node, "ifelse", "np.where")
        tests = (self.evaluate(call.arguments[_position(call, "test")].value, sources) for call in calls)
        return self._without(is_missing(test) for test in tests if isinstance(test, PerRow))

    def gaps(self, response: str | None = None) -> dict[str, Bools]:
        """Where each variable that has missing values has them. Undefined and infinite values are refused.

        A ``response`` of several columns may be infinite, as the limits of a censored one are. Its family checks it.
        """
        flawed = {label: rows for label, value in self.values.items() if (rows := _not_finite(value)) is not None}
        if response in flawed and isinstance(matrix := self.values[response], Matrix) and len(matrix.names) > 1:
            flawed[response] = is_missing(matrix)
        gaps = {label: self._missing(label) for label in flawed}
        complete = self._without(gaps.values())
        for label, rows in flawed.items():
            if (rows & complete).any():
                raise DataError(self._describe_flaw(label, rows & complete))
        return {label: rows for label, rows in gaps.items() if rows.any()}

    def complete_rows(self, response: str, missing: str = "drop") -> Bools:
        gaps = self.gaps(response)
        if gaps and missing == "raise":
            raise DataError(
                f'{self.describe_gaps(gaps)}. Fill in the gaps, or pass missing="drop" to leave those rows out.'
            )
        return self._without(gaps.values())

    def describe_gaps(self, gaps: Mapping[str, Bools]) -> str:
        worst = sorted(gaps, key=lambda label: -gaps[label].sum())[:5]
        return "; ".join(f"{self.title(label)} is missing in {self.where(gaps[label])}" for label in worst)

    def _without(self, gaps: Iterable[Bools]) -> Bools:
        complete = np.ones(len(self.table), dtype=bool)
        for rows in gaps:
            complete &= ~rows
        return complete

    def _missing(self, label: str) -> Bools:
        """A NaN is a gap if it comes from a gap, or if the formula asks for it; log(-1) is a mistake."""
        missing, node = is_missing(self.values[label]), self._nodes.get(label)
        return missing if node is None else missing & self._explained(node, self.sources[label])

    def _explained(self, node: Node, sources: Mapping[str, PerRow]) -> Bools:
        """The rows in which an expression has reason to be missing."""
        if isinstance(node, Name):
            is_column = node.name in sources
            return is_missing(sources[node.name]) if is_column else np.full(len(self.table), node.name in MISSING_NAMES)
        causes = [self._explained(child, sources) for child in children(node)]
        if isinstance(node, Call) and node.arguments and not callable(self.context.get(node.function)):
            at = _position(node, "x")
            if node.function in LAG_FUNCTIONS:
                causes[at] = self._lagged(node, at, causes[at], sources)
            elif node.function in ("cut", "factor", "ordered") and len(node.arguments) > 1:
                # These leave out the values that fall outside their breaks or levels.
                after, before = self.evaluate(node, sources), self.evaluate(node.arguments[at].value, sources)
                causes.append(is_missing(after) & ~is_missing(before))
        return ~self._without(causes)

    def _lagged(self, call: Call, at: int, gaps: Bools, sources: Mapping[str, PerRow]) -> Bools:
        """The rows in which a lag reaches one of these gaps, or reaches before its series."""
        arguments = list(call.arguments)
        arguments[at] = replace(arguments[at], value=Name("", call.span))
        marked = {**sources, "": np.where(gaps, np.nan, 0.0)}
        return is_missing(self.evaluate(replace(call, arguments=tuple(arguments)), marked))

    def _describe_flaw(self, label: str, rows: Bools) -> str:
        first, node = np.flatnonzero(rows)[:1], self._nodes.get(label)
        fault = "undefined" if is_missing(self.values[label][first])[0] else "infinite"
        example = ", ".join(
            f"{name} = {level_name(to_pandas(column[first])[0])}"
            for name, column in self.sources[label].items()
            if not isinstance(column, Matrix) and not (node and has_lags(node))
        )
        advice = (
            "Remove those rows, or set such values to NaN to have them left out."
            if isinstance(node, Name | None)
            else "Remove those rows, or use a transformation that is finite there (a logarithm needs positive values)."
        )
        place = f"{self.where(rows)}, where {example}" if example else self.where(rows)
        return f"{self.title(label)} is {fault} in {place}. {advice}"

    def title(self, label: str) -> str:
        """A variable or an argument, as messages name it."""
        if not label.endswith("="):
            return repr(label)
        return f"{label}{self._nodes[label].span.text!r}" if label in self._nodes else label

    def where(self, rows: Bools) -> str:
        return f"{counted(rows.sum(), 'row')}, such as row {self.table.index[np.flatnonzero(rows)[:1]].tolist()[0]!r}"

    def pop_argument(self, label: str, complete: Bools) -> Floats | None:
        if label not in self.values:
            return None
        values = as_numbers(self.values.pop(label))
        if label == WEIGHTS and (negative := (values < 0) & complete).any():
            raise DataError(
                f"{self.title(label)} is negative in {self.where(negative)}, with {values[negative][0]:g}. "
                "Weights must be zero or more."
            )
        return kept(values, complete)


def read_argument(given: object, argument: str, table: Table) -> Floats:
    """An argument that must have a number for every row, given as a column's name, an expression or an array."""
    evaluation, label = Evaluation(table, {}, {}), f"{argument}="
    evaluation.add_argument(label, given)
    values = as_numbers(evaluation.values[label])
    if (flawed := ~np.isfinite(values)).any():
        raise DataError(f"{argument} is missing or infinite in {evaluation.where(flawed)}. Give each row a value.")
    return values


def kept(values: Any, complete: Bools) -> Any:
    """The complete rows, without a copy where that is all of them."""
    return values if complete.all() else values[complete]


def _position(call: Call, first: str) -> int:
    """Where a call has its function's first argument, which may be given by name."""
    keywords = [each.keyword for each in call.arguments]
    return next((keywords.index(each) for each in (first, None) if each in keywords), 0)


def _not_finite(value: PerRow) -> Bools | None:
    """The rows that are missing, undefined or infinite; None, after one quick pass, if there are none."""
    if isinstance(value, Categories):
        return value.codes < 0 if value.codes.min(initial=0) < 0 else None
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return None
    numbers = value.values if isinstance(value, Matrix) else as_numbers(value)
    with np.errstate(all="ignore"):
        if np.isfinite(numbers.sum()):
            return None
    return ~np.isfinite(np.abs(numbers).max(axis=1) if numbers.ndim == 2 else numbers)
