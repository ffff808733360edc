"""The variables and settings that a formula names, checked against the data's columns and the context."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeGuard

from pygam_formula.columns.values import describe, row_of
from pygam_formula.errors import FormulaError, did_you_mean
from pygam_formula.formula.evaluate import Scope, unknown_function
from pygam_formula.formula.functions import CONSTANTS, FUNCTIONS
from pygam_formula.formula.syntax import Argument, Call, Name, Node, deparse, is_call, names_in, walk


class Columns(Protocol):
    """What a formula needs to know of the data."""

    @property
    def names(self) -> Collection[str]: ...

    def __len__(self) -> int: ...

    def is_numeric(self, name: str) -> bool: ...

    def count_distinct(self, name: str, most: int) -> int: ...

    def describe_absent(self, name: str) -> str: ...

    def zone(self, name: str) -> str | None: ...


@dataclass(frozen=True)
class Variables:
    """The expressions that the model will evaluate, checked as they are added."""

    columns: Columns
    context: Mapping[str, Any]
    smooth_kinds: Mapping[str, str | None]
    expressions: dict[str, Node]

    @cached_property
    def constants(self) -> Scope:
        return Scope(self.context)

    def add(self, node: Node, may_be_row: bool = False) -> str:
        """With ``may_be_row``, constants such as ``0:5`` are taken too, as a matrix whose rows are all the same."""
        if not (may_be_row and self.is_row(node)):
            self.check(node)
        label = deparse(node)
        self.expressions.setdefault(label, node)
        return label

    def is_row(self, node: Node) -> bool:
        names = names_in(node)
        if any(name in self.columns.names or not (name in self.context or name in CONSTANTS) for name in names):
            return False
        return row_of(self.constants.evaluate(node)) is not None

    def check(self, node: Node) -> None:
        for part in walk(node):
            if isinstance(part, Name):
                self._check_name(part)
            elif isinstance(part, Call) and not (
                part.function in FUNCTIONS or callable(self.context.get(part.function))
            ):
                if part.function in self.smooth_kinds:
                    raise FormulaError("A smooth must be a term of its own, on the right of the ~.", part.span)
                raise unknown_function(part, self.context, self.smooth_kinds)
        if not any(name in self.columns.names for name in names_in(node)):
            if isinstance(node, Name):
                raise FormulaError(self._describe_absent(node), node.span)
            self.constants.evaluate(node)  # its own mistakes say more
            raise FormulaError(
                "This does not depend on any column of the data. If it is a setting, name it, as in k=10.", node.span
            )

    def _describe_absent(self, node: Name) -> str:
        if node.name not in self.context or not isinstance(value := self.constants.evaluate(node), tuple):
            return self.columns.describe_absent(node.name)
        words = [each for each in value if row_of((each, each)) is None]
        found = f"holds {describe(words[0])}, which is not a number" if words else f"is {describe(value)}"
        return (
            f"{node.name!r} is in context=, but {found}. It must be an array with a value for each of the "
            f"{len(self.columns):,} rows or, in a smooth of a matrix, a number for each column."
        )

    def _check_name(self, node: Name) -> None:
        if node.name == ".":
            raise FormulaError("A dot can stand only as a term, or as a smooth's variable: s(.).", node.span)
        if not (node.name in self.columns.names or node.name in self.context or node.name in CONSTANTS):
            raise FormulaError(self.columns.describe_absent(node.name), node.span)

    def is_smooth(self, node: Node) -> TypeGuard[Call]:
        return is_call(node, *self.smooth_kinds)

    def with_setting_named(self, call: Call) -> Call:
        """s(x, 4) as s(x, df=4), where the kind of smooth allows it."""
        setting = self.smooth_kinds[call.function]
        if not setting or len(call.arguments) < 2 or any(each.keyword == setting for each in call.arguments):
            return call
        first, second, *rest = call.arguments
        if second.keyword or any(name in self.columns.names for name in names_in(second.value)):
            return call
        return replace(call, arguments=(first, replace(second, keyword=setting), *rest))

    def option(self, argument: Argument) -> Any:
        for part in walk(argument.value):
            if isinstance(part, Name) and part.name not in self.context and part.name not in CONSTANTS:
                raise FormulaError(self._unknown_setting(str(argument.keyword), part.name), part.span)
        return self.constants.evaluate(argument.value)

    def _unknown_setting(self, keyword: str, name: str) -> str:
        if name in self.columns.names:
            hint = did_you_mean(keyword, ["by"])
            return f"{keyword}= must be a constant, and {name!r} is a column of the data.{hint}"
        hint = did_you_mean(name, [*self.context, "TRUE", "FALSE"])
        return f'{name!r} is not known.{hint} Pass its value in context=, or if it is a word, quote it: "{name}".'
