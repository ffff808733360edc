"""Evaluating a model's variables on a table, and finding the rows where they are all present and finite."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats
from pygam_formula.data.columns import read_column
from pygam_formula.data.table import Table
from pygam_formula.errors import DataError, FormulaError, GAMError, Span, counted
from pygam_formula.formula.evaluate import Learn, Scope
from pygam_formula.formula.functions import CONSTANTS, MISSING_NAMES
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import Call, Name, Node, names_in, walk
from pygam_formula.formula.values import (
    Categories,
    Matrix,
    PerRow,
    as_numbers,
    describe,
    is_missing,
    level_name,
    to_pandas,
)

WEIGHTS, OFFSET = "weights=", "offset="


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
    ) -> None:
        self.table = table
        self.context = context
        self.learnt = dict(learnt)
        self._learn = learn
        self.values: dict[str, PerRow] = {}
        self.sources: dict[str, Mapping[str, PerRow]] = {}
        self._nodes: dict[str, Node] = {}

    def add(self, label: str, node: Node, sources: Mapping[str, PerRow]) -> None:
        value = self.evaluate(node, sources)
        if not isinstance(value, PerRow):
            raise FormulaError(f"This must have a value for each row, but it is {describe(value)}.", node.span)
        self.values[label], self.sources[label], self._nodes[label] = value, sources, node

    def evaluate(self, node: Node, sources: Mapping[str, PerRow]) -> Any:
        return Scope(self.context, sources, self.learnt, self._read_result, self._learn).evaluate(node)

    def add_argument(self, label: str, given: object) -> None:
        """Numbers for each row, from a column's name, an expression or an array."""
        if given is None:
            return
        if node := argument_expression(given, self.table):
            names = [name for name in names_in(node) if name in self.table.names or not self._is_constant(name, node)]
            self.add(label, node, {name: self.table.column(name) for name in names})
        else:
            self.values[label], self.sources[label] = read_column(self.table.aligned(given, label), label), {}
        self.to_numbers(label)

    def _is_constant(self, name: str, node: Node) -> bool:
        return not isinstance(node, Name) and (name in self.context or name in CONSTANTS)

    def to_numbers(self, label: str) -> None:
        value = self.values[label]
        if isinstance(value, Matrix):
            raise DataError(f"{self.title(label)} must be one number for each row, not {len(value.names)}.")
        self.values[label] = as_numbers(value)

    def _read_result(self, result: Any, label: str) -> PerRow:
        if np.ndim(result) == 2 and result.shape[1] > 1:
            parts = [as_numbers(self._read_result(part, label)) for part in np.asarray(result).T]
            return Matrix(np.array(parts).T, tuple(str(i + 1) for i in range(len(parts))))
        result = result.array if isinstance(result, pd.Series) else result  # in the rows' order, whatever its index
        return read_column(self.table.aligned(result, label), label)

    def gaps(self) -> dict[str, Bools]:
        """Where each variable that has missing values has them. Undefined and infinite values are refused."""
        flawed = {label: rows for label, value in self.values.items() if (rows := _not_finite(value)) is not None}
        gaps = {label: self._missing(label) for label in flawed}
        complete = self.complete(gaps.values())
        for label, rows in flawed.items():
            if (rows & complete).any():
                raise DataError(self._describe_flaw(label, rows & complete))
        return {label: rows for label, rows in gaps.items() if rows.any()}

    def complete(self, gaps: Iterable[Bools]) -> Bools:
        complete = np.ones(len(self.table), dtype=bool)
        for rows in gaps:
            complete &= ~rows
        return complete

    def _missing(self, label: str) -> Bools:
        """A NaN is a gap if it comes from a gap, or if the formula asks for it; log(-1) is a mistake."""
        missing, node = is_missing(self.values[label]), self._nodes.get(label)
        sources = self.sources[label]
        if node is None or any(name in MISSING_NAMES and name not in sources for name in names_in(node)):
            return missing
        causes = [is_missing(column) for column in sources.values()]
        for call in walk(node):
            # These leave out the values that fall outside their breaks or levels.
            if isinstance(call, Call) and call.function in ("cut", "factor", "ordered") and len(call.arguments) > 1:
                after, before = self.evaluate(call, sources), self.evaluate(call.arguments[0].value, sources)
                if isinstance(after, PerRow):
                    causes.append(
                        is_missing(after) & ~is_missing(before) if isinstance(before, PerRow) else is_missing(after)
                    )
        return missing & ~self.complete(causes)

    def _describe_flaw(self, label: str, rows: Bools) -> str:
        first = np.flatnonzero(rows)[:1]
        fault = "undefined" if is_missing(self.values[label][first])[0] else "infinite"
        example = ", ".join(
            f"{name} = {level_name(to_pandas(column[first])[0])}"
            for name, column in self.sources[label].items()
            if not isinstance(column, Matrix)
        )
        advice = (
            "Remove those rows, or set such values to NaN to have them left out."
            if isinstance(self._nodes.get(label), Name | None)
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
