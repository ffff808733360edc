"""Formulas to a model's spec: its response, parametric terms, smooths and offsets."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from pygam_formula.columns.spelling import quote_name
from pygam_formula.columns.times import in_zone
from pygam_formula.columns.values import describe, listed, row_of
from pygam_formula.errors import FormulaError, did_you_mean, warn
from pygam_formula.formula.algebra import expand, is_random_term
from pygam_formula.formula.evaluate import Scope, plain, unknown_function
from pygam_formula.formula.functions import CONSTANTS, FUNCTIONS
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.random_terms import random_specs
from pygam_formula.formula.specs import ModelSpec, PredictorSpec, RandomSpec, SmoothSpec
from pygam_formula.formula.syntax import (
    Argument,
    Call,
    Chain,
    Literal,
    Name,
    Node,
    children,
    deparse,
    names_in,
    unwrapped,
    walk,
)

SMOOTH_KINDS = ("s", "te", "ti", "t2")
# The columns of these are functions of one variable. A smooth that was summed over them would mean nothing.
_EXPANSIONS = ("poly", "bs", "ns")
# The bases of a curve that cannot have more functions than its covariate has values, and how many they have by default.
_LIMITED_BASES, _DEFAULT_K = ("tp", "ts", "cr", "cs"), 10


class Columns(Protocol):
    """What a formula needs to know of the data."""

    @property
    def names(self) -> Collection[str]: ...

    def __len__(self) -> int: ...

    def is_numeric(self, name: str) -> bool: ...

    def count_distinct(self, name: str, most: int) -> int: ...

    def describe_absent(self, name: str) -> str: ...

    def zone(self, name: str) -> str | None: ...


def parse_model(
    formula: str | Sequence[str],
    columns: Columns,
    context: Mapping[str, Any],
    smooth_kinds: Mapping[str, str | None] | None = None,
    reserved: Iterable[str] = (),
    has_all_rows: bool = False,
    series: Iterable[str] = (),
) -> ModelSpec:
    """Read a formula, or one for each linear predictor.

    Args:
        smooth_kinds: Constructors of smooths besides mgcv's, each with the setting, if any, that may follow its first
            variable unnamed.
        reserved: Columns that a dot leaves out, because they are weights or offsets.
        has_all_rows: Whether the columns are whole, and so show which are constants or identifiers, to be left out.
        series: Columns that say only which rows belong together, so that s(.) is right to pass over them.
    """
    (response, first), *further = map(parse_formula, formula_texts(formula))
    if response is None:
        raise FormulaError("The formula needs a response on the left of its ~.", first.span)
    shared = [(left, right) for left, right in further if left is not None and not names_in(left)]
    further = [(left, right) for left, right in further if left is None or names_in(left)]
    response = _joined(response, [left for left, _ in further if left is not None], len(further))
    sides = [first, *(right for _, right in further)]
    kinds = {**dict.fromkeys(SMOOTH_KINDS), **(smooth_kinds or {})}
    groups = {*series, *(name for side in sides for part in _groupings(side) for name in names_in(part))}
    variables = _Variables(columns, context, kinds, {}, has_all_rows, groups)
    label = variables.add(response)
    taken = {*reserved, *names_in(response)}
    predictors = tuple(_Side(side, variables, label, taken).predictor() for side in sides)
    for left, right in shared:
        predictor = _Side(right, variables, label, taken).predictor()
        predictors += (replace(predictor, shared_by=_numbers_of_predictors(left, len(sides))),)
    return ModelSpec(label, predictors, variables.expressions)


def has_random_terms(formula: object) -> bool:
    """Whether any right-hand side has a term such as (1 | g)."""
    sides = (parse_formula(text)[1] for text in formula_texts(formula) if "|" in text)
    return any(is_random_term(term) for side in sides for term in getattr(side, "operands", [side]))


def _numbers_of_predictors(left: Node, count: int) -> tuple[int, ...]:
    """From the left side of ``1 + 3 ~ s(x) - 1``, counted from zero."""
    parts = left.operands if isinstance(left, Chain) and set(left.operators) == {"+"} else (left,)
    numbers = {part.value for part in parts if isinstance(part, Literal) and part.value in range(1, count + 1)}
    if len(numbers) < len(parts):
        raise FormulaError(
            "A formula of shared terms begins with the numbers of the linear predictors that share them, as in "
            f"1 + 2 ~ s(x) - 1. Each must be from 1 to {count}, the number of the other formulas, and be given once.",
            left.span,
        )
    return tuple(sorted(int(number) - 1 for number in numbers))


def _joined(first: Node, others: Sequence[Node], n_further: int) -> Node:
    """The responses of a multivariate model, one from each formula, as the columns of one."""
    for left in others:
        if len(others) < n_further or deparse(left) == deparse(first):
            raise FormulaError(
                "Only the first formula has a response, unless each has a different one, as for the family mvn. "
                "Begin the others with ~.",
                left.span,
            )
    columns = tuple(Argument(None, each, each.span) for each in (first, *others))
    return Call("cbind", columns, first.span) if others else first


def formula_texts(formula: object) -> list[str]:
    texts: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not texts or not all(isinstance(text, str) for text in texts):
        hint = " The formula comes first, and then the data." if hasattr(formula, "columns") else ""
        raise FormulaError(
            f"The formula must be a string such as 'y ~ s(x)', or a list of them, not this {type(formula).__name__}."
            f"{hint}"
        )
    return texts


@dataclass(frozen=True)
class _Variables:
    """The expressions that the model will evaluate, checked as they are added."""

    columns: Columns
    context: Mapping[str, Any]
    smooth_kinds: Mapping[str, str | None]
    expressions: dict[str, Node]
    has_all_rows: bool
    groups: Collection[str]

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


class _Side:
    """The right-hand side of one formula."""

    def __init__(self, side: Node, variables: _Variables, response: str, taken: set[str]) -> None:
        self.side, self.variables, self.response, self.taken = side, variables, response, taken
        self.nodes: dict[str, Node] = {}

    def predictor(self) -> PredictorSpec:
        intercept, terms = expand(self.side, self._labels_of)
        parametric, smooths, offsets, random = [], [], [], list[RandomSpec]()
        for term in terms:
            nodes = [self.nodes[label] for label in term]
            special = next((node for node in nodes if self._is_smooth(node) or _is_offset(node)), None)
            if bar := next(filter(is_random_term, nodes), None):
                if len(nodes) > 1 or not isinstance(bar, Call):
                    raise FormulaError("A random term cannot be part of an interaction. Write (1 + x | g).", bar.span)
                random += random_specs(bar, self._add)
            elif not isinstance(special, Call):
                parametric.append(tuple(map(self._add, nodes)))
            elif len(nodes) > 1:
                advice = "" if _is_offset(special) else " Write s(x, by=g), or te(x, z)."
                raise FormulaError(f"{special.function}() cannot be part of an interaction.{advice}", special.span)
            elif _is_offset(special):
                offsets.append(self._add(special))
            else:
                smooths.append(self._smooth(self._with_setting_named(special)))
        return PredictorSpec(intercept, tuple(parametric), tuple(smooths), tuple(offsets), tuple(random))

    def _is_smooth(self, node: Node) -> bool:
        return isinstance(node, Call) and node.function in self.variables.smooth_kinds

    def _add(self, node: Node, may_be_row: bool = False) -> str:
        label = self.variables.add(node, may_be_row)
        if label == self.response:
            raise FormulaError("The response cannot also be a covariate.", node.span)
        return label

    def _labels_of(self, node: Name | Call) -> list[str]:
        nodes: Sequence[Node] = [node]
        if _is_dot(node):
            nodes = [Name(name, node.span) for name in self._unsmoothed]
        elif isinstance(node, Call) and self._is_smooth(node):
            if any(map(_is_dot, _covariates(node))):
                nodes = self._each_column(node)
        else:
            self.variables.check(node)  # even if it is only taken away: "- Id" for "- id" would do nothing
        labels = [deparse(each) for each in nodes]
        for label, each in zip(labels, nodes, strict=True):
            self.nodes.setdefault(label, each)
        return labels

    @cached_property
    def _unused_numeric(self) -> list[str]:
        return [name for name in self._unused if self.variables.columns.is_numeric(name)]

    @cached_property
    def _unused(self) -> list[str]:
        used = {*self.taken, *names_in(self.side)}
        return [name for name in self.variables.columns.names if name not in used]

    @cached_property
    def _unsmoothed(self) -> list[str]:
        """What a dot stands for. A linear term beside a smooth of the same column would be aliased with it."""
        calls = [node for node in walk(self.side) if isinstance(node, Call)]
        parts = [part for call in calls if self._is_smooth(call) or _is_offset(call) for part in _covariates(call)]
        parts += _groupings(self.side)
        used = {*self.taken, *(name for part in parts for name in names_in(part))}
        if "." in used:
            used.update(self._unused_numeric)
        return [name for name in self.variables.columns.names if name not in used]

    def _each_column(self, call: Call) -> list[Node]:
        """The smooth of each numeric column. Under a plain s(.), one with few values gets a lower k, or a line."""
        if not self._unused_numeric:
            raise FormulaError("The data have no numeric column that is not already in use.", call.span)
        named = {each.keyword: each for each in self._with_setting_named(call).arguments}
        options: dict[str, Any] = {name: self._option(named[name]) for name in ("k", "bs") if name in named}
        is_curve = call.function == "s" and len(_covariates(self._with_setting_named(call))) == 1
        if not is_curve or "by" in named or options.get("bs") == "re":
            return [_filled(call, name) for name in self._unused_numeric]
        groups = set(self.variables.groups).difference(self._unused_numeric)
        terms = {name: self._term_for(call, name, options) for name in self._unused if name not in groups}
        # A bare dot beside it takes the rest.
        has_rest = any(map(_is_dot, getattr(self.side, "operands", ())))
        left = [name for name, term in terms.items() if term is None]
        if left and self.variables.has_all_rows and not has_rest:
            warn(
                f"{deparse(call)} leaves out {listed(left)}: it takes only numbers that vary. Add such a column with "
                f"+ {quote_name(left[0])}, or say that it is not wanted with - {quote_name(left[0])}."
            )
        return [term for term in terms.values() if term is not None]

    def _term_for(self, call: Call, name: str, options: Mapping[str, Any]) -> Node | None:
        columns, is_whole, k = self.variables.columns, self.variables.has_all_rows, options.get("k")
        if not columns.is_numeric(name):
            return None
        k = int(k) if isinstance(k, int | float) and k >= 3 else _DEFAULT_K
        count = columns.count_distinct(name, k)
        # Two rows, such as those that show a Dask frame's types, say nothing of its values.
        if count == k or len(columns) <= 2:
            return _filled(call, name)
        if count <= 2:
            return None if count < 2 and is_whole else Name(name, call.span)
        if self.variables.smooth_kinds["s"] or options.get("bs", "tp") not in _LIMITED_BASES:
            return _filled(call, name)
        others = [each for each in _filled(call, name).arguments if each.keyword != "k"]
        return replace(call, arguments=(*others, Argument("k", Literal(float(count), call.span), call.span)))

    def _with_setting_named(self, call: Call) -> Call:
        """s(x, 4) as s(x, df=4), where the kind of smooth allows it."""
        setting = self.variables.smooth_kinds[call.function]
        if not setting or len(call.arguments) < 2 or any(each.keyword == setting for each in call.arguments):
            return call
        first, second, *rest = call.arguments
        if second.keyword or any(name in self.variables.columns.names for name in names_in(second.value)):
            return call
        return replace(call, arguments=(first, replace(second, keyword=setting), *rest))

    def _smooth(self, call: Call) -> SmoothSpec:
        named = {each.keyword: each for each in call.arguments if each.keyword is not None}
        nodes = [*_covariates(call), *([named["by"].value] if "by" in named else [])]
        uses_data = any(name in self.variables.columns.names for node in nodes for name in names_in(node))
        for node in map(unwrapped, nodes):
            if isinstance(node, Call) and node.function in _EXPANSIONS and node.function not in self.variables.context:
                message = f"{node.function}() is a basis already. Use it as a term of its own, or smooth its variable."
                raise FormulaError(message, node.span)
        variables = tuple(self._add(node, uses_data) for node in _covariates(call))
        if not variables:
            raise FormulaError(f"A smooth needs a variable, as in {call.function}(x).", call.span)
        if len(set(variables)) < len(variables):
            raise FormulaError("A smooth cannot take the same variable twice.", call.span)
        by = self._by(named["by"].value, uses_data) if "by" in named else None
        options = {name: self._option(argument) for name, argument in named.items() if name != "by"}
        if "pc" in options:
            options["pc"] = self._in_covariates_zones(options["pc"], _covariates(call))
        options = {name: plain(value) for name, value in options.items()}
        spans = {name: argument.span for name, argument in named.items()}
        return SmoothSpec(call.function, variables, by, options, call.span, spans)

    def _in_covariates_zones(self, point: Any, covariates: Sequence[Node]) -> Any:
        columns = self.variables.columns
        zones = {deparse(each): columns.zone(each.name) if isinstance(each, Name) else None for each in covariates}
        if isinstance(point, dict):
            return {name: in_zone(value, zones.get(name)) for name, value in point.items()}
        if isinstance(point, tuple) and len(point) == len(zones):
            return tuple(map(in_zone, point, zones.values()))
        return in_zone(point, next(iter(zones.values())))

    def _by(self, node: Node, may_be_row: bool) -> str | None:
        nothing = {"NA", "NULL", "None"}.difference(self.variables.columns.names)
        return None if isinstance(node, Name) and node.name in nothing else self._add(node, may_be_row)

    def _option(self, argument: Argument) -> Any:
        context = self.variables.context
        for part in walk(argument.value):
            if isinstance(part, Name) and part.name not in context and part.name not in CONSTANTS:
                raise FormulaError(self._unknown_setting(str(argument.keyword), part.name), part.span)
        return self.variables.constants.evaluate(argument.value)

    def _unknown_setting(self, keyword: str, name: str) -> str:
        if name in self.variables.columns.names:
            hint = did_you_mean(keyword, ["by"])
            return f"{keyword}= must be a constant, and {name!r} is a column of the data.{hint}"
        hint = did_you_mean(name, [*self.variables.context, "TRUE", "FALSE"])
        return f'{name!r} is not known.{hint} Pass its value in context=, or if it is a word, quote it: "{name}".'


def _groupings(side: Node) -> list[Node]:
    """What follows the bar in each random term."""
    return [children(children(node)[0])[-1] for node in walk(side) if is_random_term(node)]


def _filled(call: Call, name: str) -> Call:
    """The smooth with a column in place of its dot."""
    arguments = [
        replace(each, value=Name(name, each.value.span)) if each.keyword is None and _is_dot(each.value) else each
        for each in call.arguments
    ]
    return replace(call, arguments=tuple(arguments))


def _covariates(call: Call) -> list[Node]:
    return [argument.value for argument in call.arguments if argument.keyword is None]


def _is_dot(node: Node) -> bool:
    return isinstance(node, Name) and node.name == "."


def _is_offset(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "offset"
