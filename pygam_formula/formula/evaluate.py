"""The evaluator. It can reach the given columns, the context and the listed functions, and nothing else."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pygam_formula.columns.times import Times, read_time
from pygam_formula.columns.values import Categories, Matrix, Misuse, PerRow, as_numbers, to_pandas
from pygam_formula.errors import FormulaError, GAMError, Span, did_you_mean
from pygam_formula.formula.functions import ADVICE, CONSTANTS, FUNCTIONS, arithmetic, vectors
from pygam_formula.formula.functions.lags import HELD_LAGS, LAG_FUNCTIONS
from pygam_formula.formula.matching import matched_arguments, signature_of
from pygam_formula.formula.syntax import Argument, Call, Chain, Literal, Name, Node, Unary, deparse

Learn: TypeAlias = Callable[[Node, Callable[[], tuple[Any, ...]]], tuple[Any, ...]]

MAX_VALUES_IN_ALL = 1_000_000

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    **{symbol: partial(arithmetic.operate, symbol) for symbol in arithmetic.ARITHMETIC},
    **dict.fromkeys(["&", "&&"], arithmetic.both),
    **dict.fromkeys(["|", "||"], arithmetic.either),
    "%in%": arithmetic.is_in,
    ":": vectors.colon,
}


@dataclass
class Scope:
    """The columns, context and remembered values among which an expression is evaluated.

    Attributes:
        learnt: What calls such as ``poly(x, 2)`` found in the data of the fit, by label. Evaluation adds to it.
        read_column: Converts what a function from the context returns for columns, given the call's label.
        learn: Runs what a call gave to ``remember``, where these columns are only some of the rows.
        holds_lags: Whether the rows are separate points, and no series, so that each stands for its own past.
        series: Columns as they were before they were set to one value. A row stays in the series that these give it.
    """

    context: Mapping[str, Any]
    columns: Mapping[str, PerRow] = field(default_factory=dict)
    learnt: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    read_column: Callable[[Any, str], PerRow] | None = None
    learn: Learn | None = None
    holds_lags: bool = False
    series: Mapping[str, PerRow] = field(default_factory=dict)
    _values_made: int = field(default=0, init=False)

    def evaluate(self, node: Node) -> Any:
        if isinstance(node, Literal):
            return node.value
        if isinstance(node, Name):
            return self._look_up(node)
        try:
            with np.errstate(all="ignore"):
                value = self._call(node) if isinstance(node, Call) else self._operate(node)
        except Misuse as misuse:
            raise FormulaError(str(misuse), node.span) from None
        self._values_made += len(value) if isinstance(value, tuple) else 0
        if self._values_made > MAX_VALUES_IN_ALL:
            raise FormulaError(f"The formula's lists hold more than {MAX_VALUES_IN_ALL:,} values in all.", node.span)
        return replace(value, name=deparse(node)) if isinstance(value, Categories) and not value.name else value

    def _look_up(self, node: Name) -> Any:
        if node.name in self.columns:
            return self.columns[node.name]
        if node.name in self.context:
            return _constant(self.context[node.name])
        if node.name in CONSTANTS:
            return CONSTANTS[node.name]
        hint = did_you_mean(node.name, self.context)
        raise FormulaError(f"{node.name!r} is not known here. Pass its value in context=.{hint}", node.span)

    def _remember(self, node: Node, learn: Callable[[], tuple[Any, ...]]) -> tuple[Any, ...]:
        label = deparse(node)
        if label not in self.learnt:
            self.learnt[label] = self.learn(node, learn) if self.learn else learn()
        return self.learnt[label]

    def _operate(self, node: Unary | Chain) -> Any:
        if isinstance(node, Unary):
            value = self.evaluate(node.operand)
            if node.operator == "!":
                return arithmetic.negate(value)
            return arithmetic.elementwise(np.negative if node.operator == "-" else np.positive, value)
        value = self.evaluate(node.operands[0])
        for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
            operate = _OPERATORS.get(symbol) or partial(arithmetic.compare, partial(self._remember, node), symbol)
            value = operate(value, self.evaluate(operand))
        return value

    def _call(self, node: Call) -> Any:
        if callable(self.context.get(node.function)):
            return self._call_from_context(node)
        if node.function not in FUNCTIONS:
            raise unknown_function(node, self.context)
        function = (HELD_LAGS if self.holds_lags and node.function in HELD_LAGS else FUNCTIONS)[node.function]
        if node.function == "cbind":
            return function([(_column_name(each), self.evaluate(each.value)) for each in node.arguments])
        supplied = [partial(self._remember, node)] if "remember" in signature_of(function).parameters else []
        positional, named = matched_arguments(node, function, len(supplied))
        values = {name: self.evaluate(each) for name, each in named.items()}
        if self.series and node.function in LAG_FUNCTIONS and "by" in named:
            values["by"] = replace(self, columns={**self.columns, **self.series}).evaluate(named["by"])
        result = function(*supplied, *map(self.evaluate, positional), **values)
        # An entry of a dict comes straight from the context.
        return _constant(result) if isinstance(values.get("x"), Mapping) else result

    def _call_from_context(self, node: Call) -> Any:
        values = [(each.keyword, self.evaluate(each.value)) for each in node.arguments]
        positional = [_for_user(value) for name, value in values if name is None]
        named = {name: _for_user(value) for name, value in values if name is not None}
        try:
            result = self.context[node.function](*positional, **named)
        except GAMError:
            raise
        except Exception as error:
            raise FormulaError(f"{node.function}() raised {type(error).__name__}: {error}", node.span) from error
        if self.read_column and any(isinstance(value, PerRow) for _, value in values) and not np.isscalar(result):
            return self.read_column(result, deparse(node))
        return _constant(result)


def unknown_function(node: Call, context: Mapping[str, Any], others: Iterable[str] = ()) -> FormulaError:
    known = [
        *filter(lambda name: name[0].isalpha(), FUNCTIONS),
        *others,
        *(name for name, value in context.items() if callable(value)),
    ]
    advice = ADVICE.get(node.function) or (
        f"There is no function {node.function!r} in formulas.{did_you_mean(node.function, known)} "
        "Functions of your own go in context=."
    )
    return FormulaError(advice, Span(node.span.text, node.span.start, node.span.start + len(node.function)))


def _column_name(argument: Argument) -> str:
    return argument.keyword or (argument.value.name if isinstance(argument.value, Name) else "")


def _constant(value: Any) -> Any:
    """A context's numbers and sequences as the evaluator's own. Other objects pass through it untouched."""
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return Opaque(value)
    if read_time(value) is not None:
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "Mm":
        value = list(value.ravel())  # tolist() would give nanoseconds as plain numbers
    elif isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_constant(item) for item in value)
    return value


@dataclass(frozen=True, eq=False)
class Opaque:
    """An array from the context, such as a penalty matrix, wrapped so that it is not taken for a column."""

    array: np.ndarray


def plain(value: Any) -> Any:
    """A constant as Python's users would write it: whole numbers as ints, None for NA, and times in days."""
    value = value if read_time(value) is None else float(as_numbers(value))
    if isinstance(value, Opaque):
        return value.array
    if isinstance(value, float):
        if np.isnan(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 2**53 else float(value)
    if isinstance(value, tuple):
        return tuple(plain(item) for item in value)
    return {name: plain(item) for name, item in value.items()} if type(value) is dict else value


def _for_user(value: Any) -> Any:
    """Columns reach users' functions as copies: NumPy arrays, or a pandas Series for dates and durations."""
    if isinstance(value, Times):
        return pd.Series(to_pandas(value))
    if isinstance(value, Categories):
        return np.asarray(to_pandas(value))
    if isinstance(value, PerRow):
        return (value.entries() if isinstance(value, Matrix) else as_numbers(value)).copy()
    return plain(value) if read_time(value) is None else value
