"""The recipe that a fitted model keeps for reading new data just as it read its own."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pygam_formula.arrays import Bools, Floats
from pygam_formula.columns.times import Clock, Times, days_of_text
from pygam_formula.columns.values import (
    Categories,
    Matrix,
    PerRow,
    as_categories,
    as_known,
    as_numbers,
    from_names,
    is_missing,
    listed,
    logical,
)
from pygam_formula.data.checks import other_spelling
from pygam_formula.data.frame import Column, Factor, Frame
from pygam_formula.data.matrices import with_headings
from pygam_formula.data.rows import OFFSET, WEIGHTS, Evaluation, kept, read_context
from pygam_formula.data.table import Table, read_table
from pygam_formula.errors import DataError, did_you_mean, warn
from pygam_formula.formula.functions.lags import series_names
from pygam_formula.formula.parser import parse_expression
from pygam_formula.formula.syntax import Chain, Literal, children, deparse, is_call, names_in, unwrapped

_parsed = lru_cache(maxsize=4096)(parse_expression)


@dataclass(frozen=True)
class Variable:
    """One expression of a formula, and what it was in the fit.

    Attributes:
        columns: The columns of the data that it is computed from.
        levels: A factor's levels; None for numbers.
        suffixes: The names of a matrix's columns; empty for a vector.
        clock: Set where the numbers are dates or durations, in days.
        is_summed: Whether it is a matrix that only smooths use, so that in new data one column may stand for it.
    """

    expression: str
    columns: tuple[str, ...]
    levels: tuple[str, ...] | None = None
    ordered: bool = False
    contrasts: str | None = None
    suffixes: tuple[str, ...] = ()
    clock: Clock | None = None
    is_summed: bool = False


@dataclass(frozen=True, eq=False)
class CompleteRows:
    """New data. ``index`` and ``complete`` cover all the rows given; the rest holds the complete ones."""

    frame: Frame
    index: pd.Index
    complete: Bools
    weights: Floats | None
    offset: Floats | None


@dataclass(frozen=True)
class Schema:
    """How to compute each of a model's variables from new data, just as they were computed in the fit.

    Attributes:
        response_transform: "log", "log1p", "log10", "log2" or "sqrt", if the response is one of these of something.
        kinds: What each column was in the fit: "number", "time", "logical", "text", "factor" or "matrix".
        clocks: The clock of each column of times.
        learnt: What calls such as ``poly(x, 2)`` found in the data of the fit.
        weights: The column or expression that gave the weights; None if there were none, or they came as an array.
        offset: The same for the ``offset`` argument.
        headings: The names of the columns of each matrix that came from a frame.
        holds_lags: Whether a lag of x is x itself, as on a grid, whose rows are no series.
        has_limits: Whether two columns of the response are the limits of censoring, of which a missing one is open.
    """

    variables: Mapping[str, Variable]
    response: str
    response_transform: str | None
    kinds: Mapping[str, str]
    clocks: Mapping[str, Clock]
    learnt: Mapping[str, tuple[Any, ...]]
    weights: str | None = None
    offset: str | None = None
    headings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    holds_lags: bool = False
    has_limits: bool = False

    @property
    def transformed(self) -> tuple[str, float]:
        """What ``response_transform`` applies to, as a label and a number added to it: y and 0.5 in log(y + 0.5)."""
        inside = unwrapped(children(unwrapped(_parsed(self.variables[self.response].expression)))[0])
        match inside:
            case Chain((rest, Literal(float() as shift)), ("+" | "-" as sign,)):
                return deparse(rest), shift if sign == "+" else -shift
            case Chain((Literal(float() as shift), rest), ("+",)):
                return deparse(rest), shift
        return deparse(inside), 0.0

    def columns_of(self, variable: str) -> tuple[str, ...]:
        return self.variables[variable].columns

    def with_own_values(self, context: Mapping[str, Any] | None) -> dict[str, Any]:
        """The context, with copies of the arrays and lists that predictions need, which the user may yet change."""
        needed = {
            name
            for variable in self.variables.values()
            if context
            for name in names_in(_parsed(variable.expression))
            if name not in variable.columns
        }
        return {
            name: deepcopy(value)
            if name in needed and isinstance(value, list | dict | np.ndarray | pd.Series)
            else value
            for name, value in (context or {}).items()
        }

    def read(
        self,
        data: Any,
        variables: Iterable[str] | None = None,
        context: Mapping[str, Any] | None = None,
        *,
        admit_unseen: Collection[str] = (),
        weights: object = None,
        offset: object = None,
        series: Any = None,
    ) -> CompleteRows:
        """Compute some variables, by default all but the response, from just the columns that they need.

        Args:
            admit_unseen: Factors in which a new level gets the code -1 and a warning, where others are refused.
            weights: A column's name, an expression or an array, to be read along with the rows; ``offset`` too.
            series: The data before some columns were changed, which still say what series of lags each row is in.
        """
        labels = [each for each in self.variables if each != self.response] if variables is None else variables
        evaluation = self.evaluate(data, labels, context, series)
        table = evaluation.table
        evaluation.add_argument(WEIGHTS, weights)
        evaluation.add_argument(OFFSET, offset)
        complete = evaluation.complete_rows(self.response)
        arguments = [evaluation.pop_argument(label, complete) for label in (WEIGHTS, OFFSET)]
        values = {label: kept(value, complete) for label, value in evaluation.values.items()}
        return CompleteRows(
            self.frame(values, int(np.count_nonzero(complete)), admit_unseen), table.index, complete, *arguments
        )

    def evaluate(
        self, data: Any, labels: Iterable[str], context: Mapping[str, Any] | None, series: Any = None
    ) -> Evaluation:
        """Some variables on every row, with the levels that these rows have."""
        table, nodes = read_table(data), {label: _parsed(self.variables[label].expression) for label in labels}
        held = {}
        if series is not None:
            before, names = read_table(series), set().union(*map(series_names, nodes.values()))
            held = {name: self._as_in_fit(name, before) for name in names.intersection(self.kinds)}
        evaluation = Evaluation(table, read_context(context), self.learnt, holds_lags=self.holds_lags, series=held)
        for label, node in nodes.items():
            evaluation.add(label, node, {name: self._as_in_fit(name, table) for name in self.columns_of(label)})
            if self.has_limits and label == self.response:
                evaluation.open_limits(label)
        return evaluation

    def frame(self, values: Mapping[str, PerRow], size: int, admit_unseen: Collection[str] = ()) -> Frame:
        """Complete values in the form that terms take."""
        columns = {label: self._column(label, value, label in admit_unseen) for label, value in values.items()}
        suffixes = {label: each.suffixes for label, each in self.variables.items() if each.suffixes}
        return Frame(columns, size, suffixes=suffixes)

    def _column(self, label: str, value: PerRow, admit_unseen: bool) -> Column:
        variable = self.variables[label]
        width = len(value.names) if isinstance(value, Matrix) else 0
        if width != len(variable.suffixes) and (width or not variable.is_summed):
            raise DataError(
                f"{label!r} has {width or 1} columns here, but had {len(variable.suffixes) or 1} in the fit."
            )
        if variable.levels is None:
            if isinstance(value, Matrix) and value.levels is not None:
                raise DataError(f"{label!r} held numbers in the fit, but here holds {value.describe_text()}.")
            return value.values if isinstance(value, Matrix) else as_numbers(value)
        if isinstance(value, Matrix):
            entries = self._factor(label, as_categories(value.flattened()), admit_unseen)
            return replace(entries, codes=entries.codes.reshape(value.values.shape))
        return self._factor(label, as_categories(value), admit_unseen)

    def _factor(self, label: str, categories: Categories, admit_unseen: bool) -> Factor:
        variable = self.variables[label]
        assert variable.levels is not None
        if categories.levels != variable.levels:
            categories = from_names(categories.codes, as_known(categories.levels, variable.levels))
        if unseen := categories.describe_outside(variable.levels):
            name = _as_grouping(variable) if admit_unseen else label
            found, known = f"{name!r} has a level that the fit never saw in {unseen}.", set(variable.levels)
            first = next(each for each in categories.without_unused().levels if each not in known)
            if not admit_unseen:
                raise DataError(
                    f"{found}{other_spelling(first, variable.levels) or did_you_mean(first, variable.levels)} "
                    f"Its levels are {listed(variable.levels)}. Recode or remove those rows, or exclude the term."
                )
            warn(
                f"{found} They get the population mean: no effect of their own.{other_spelling(first, variable.levels)}"
            )
        return Factor(categories.recoded(variable.levels).codes, variable.levels, variable.ordered, variable.contrasts)

    def _as_in_fit(self, name: str, table: Table) -> PerRow:
        """A column in the kind that it had in the fit, where there is no doubt of what is meant."""
        kind = self.kinds[name]
        column = table.groups(name) if kind == "factor" else table.column(name)
        if isinstance(column, Matrix):
            if kind != "matrix":
                raise DataError(f"{name!r} has {len(column.names)} columns here, but had 1 in the fit.")
            return with_headings(column, self.headings.get(name, ()), name)
        if kind == "matrix":
            return column
        if kind == "time":
            return as_times(name, column, self.clocks[name])
        if kind in ("text", "factor"):
            return replace(as_categories(column), name=name)
        if isinstance(column, Times):
            raise DataError(f"{name!r} holds {column.clock} here, but did not in the fit. Convert it as you did then.")
        if kind == "logical":
            categories = as_categories(column)
            truth = {"TRUE": True, "True": True, "1": True, "FALSE": False, "False": False, "0": False}
            if others := categories.describe_outside(list(truth)):
                raise DataError(f"{name!r} was True or False in the fit, but is neither in {others}. Recode them.")
            values = categories.spread([truth.get(level, False) for level in categories.levels], False)
            return logical(values, is_missing(categories))
        return as_numbers(column) if isinstance(column, Categories) and column.kind == "logical" else column


def _as_grouping(variable: Variable) -> str:
    """As it is written after a bar: g for factor(g), and a:b for their interaction."""
    node = _parsed(variable.expression)
    if is_call(node, "factor", "interaction"):
        return ":".join(map(deparse, node.unnamed))
    return deparse(node)


def as_times(name: str, column: PerRow, clock: Clock) -> Times:
    """Times of the clock's own sort, in any zone, or ISO text. Bare numbers could be in any unit."""
    if isinstance(column, Times):
        if str(column.clock) == str(clock):
            return Times(column.days, clock)
        advice = "Use tz_localize to add or remove the zone" if column.clock.kind == clock.kind else "Convert it"
        raise DataError(f"{name!r} held {clock} in the fit, but holds {column.clock} here. {advice}.")
    categories = as_categories(column)
    is_text = isinstance(column, Categories)
    days = {each: day for each in categories.levels if is_text and (day := days_of_text(each, clock)) is not None}
    if others := categories.describe_outside(list(days)):
        convert = "pandas.to_timedelta" if clock.kind == "duration" else "pandas.to_datetime"
        raise DataError(f"{name!r} held {clock} in the fit, but holds something else in {others}. Use {convert}.")
    return Times(categories.spread([days.get(level, np.nan) for level in categories.levels], np.nan), clock)
