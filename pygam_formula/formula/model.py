"""Formulas to a model's spec: its response, parametric terms, smooths and offsets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pygam_formula.columns.times import in_zone
from pygam_formula.errors import FormulaError
from pygam_formula.formula.algebra import expand, is_random_term
from pygam_formula.formula.dots import Dots, groupings
from pygam_formula.formula.evaluate import plain
from pygam_formula.formula.parser import parse_formula
from pygam_formula.formula.random_terms import random_specs
from pygam_formula.formula.specs import ModelSpec, PredictorSpec, RandomSpec, SmoothSpec
from pygam_formula.formula.syntax import (
    Argument,
    Call,
    Literal,
    Name,
    Node,
    deparse,
    is_call,
    is_dot,
    names_in,
    operands_of,
    unwrapped,
)
from pygam_formula.formula.variables import Columns, Variables

SMOOTH_KINDS = ("s", "te", "ti", "t2")
# The columns of these are functions of one variable. A smooth that was summed over them would mean nothing.
_EXPANSIONS = ("poly", "bs", "ns")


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
        has_all_rows, series: For ``Dots``, whose ``groups`` are the series and the groupings of random terms.
    """
    (response, first), *further = map(parse_formula, formula_texts(formula))
    if response is None:
        raise FormulaError("The formula needs a response on the left of its ~.", first.span)
    shared = [(left, right) for left, right in further if left is not None and not names_in(left)]
    further = [(left, right) for left, right in further if left is None or names_in(left)]
    response = _joined(response, [left for left, _ in further if left is not None], len(further))
    sides = [first, *(right for _, right in further)]
    kinds = {**dict.fromkeys(SMOOTH_KINDS), **(smooth_kinds or {})}
    groups = {*series, *(name for side in sides for part in groupings(side) for name in names_in(part))}
    variables = Variables(columns, context, kinds, {})
    label = variables.add(response)
    taken = {*reserved, *names_in(response)}

    def read(side: Node) -> PredictorSpec:
        return _Side(Dots(side, variables, taken, groups, has_all_rows), label).predictor()

    predictors = [*map(read, sides)]
    predictors += [replace(read(right), shared_by=_numbers_of_predictors(left, len(sides))) for left, right in shared]
    return ModelSpec(label, tuple(predictors), variables.expressions)


def has_random_terms(formula: object) -> bool:
    """Whether any right-hand side has a term such as (1 | g)."""
    sides = (parse_formula(text)[1] for text in formula_texts(formula) if "|" in text)
    return any(is_random_term(term) for side in sides for term in getattr(side, "operands", [side]))


def _numbers_of_predictors(left: Node, count: int) -> tuple[int, ...]:
    """From the left side of ``1 + 3 ~ s(x) - 1``, counted from zero."""
    parts = operands_of(left, "+")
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


class _Side:
    """The right-hand side of one formula."""

    def __init__(self, dots: Dots, response: str) -> None:
        self.side, self.variables, self.dots, self.response = dots.side, dots.variables, dots, response
        self.nodes: dict[str, Node] = {}

    def predictor(self) -> PredictorSpec:
        intercept, terms = expand(self.side, self._labels_of)
        parametric, smooths, offsets, random = [], [], [], list[RandomSpec]()
        for term in terms:
            nodes = [self.nodes[label] for label in term]
            special = next((node for node in nodes if self.variables.is_smooth(node) or is_call(node, "offset")), None)
            if bar := next(filter(is_random_term, nodes), None):
                if len(nodes) > 1 or not isinstance(bar, Call):
                    raise FormulaError("A random term cannot be part of an interaction. Write (1 + x | g).", bar.span)
                random += random_specs(bar, self._add)
            elif not isinstance(special, Call):
                parametric.append(tuple(map(self._add, nodes)))
            elif len(nodes) > 1:
                advice = "" if is_call(special, "offset") else " Write s(x, by=g), or te(x, z)."
                raise FormulaError(f"{special.function}() cannot be part of an interaction.{advice}", special.span)
            elif is_call(special, "offset"):
                offsets.append(self._add(special))
            else:
                smooths.append(self._smooth(self.variables.with_setting_named(special)))
        return PredictorSpec(intercept, tuple(parametric), tuple(smooths), tuple(offsets), tuple(random))

    def _add(self, node: Node, may_be_row: bool = False) -> str:
        label = self.variables.add(node, may_be_row)
        if label == self.response:
            raise FormulaError("The response cannot also be a covariate.", node.span)
        return label

    def _labels_of(self, node: Name | Call) -> list[str]:
        nodes: Sequence[Node] = [node]
        if is_dot(node):
            nodes = [Name(name, node.span) for name in self.dots.unsmoothed]
        elif self.variables.is_smooth(node):
            if any(map(is_dot, node.unnamed)):
                nodes = self.dots.each_column(node)
        else:
            self.variables.check(node)  # even if it is only taken away: "- Id" for "- id" would do nothing
        labels = [deparse(each) for each in nodes]
        for label, each in zip(labels, nodes, strict=True):
            self.nodes.setdefault(label, each)
        return labels

    def _smooth(self, call: Call) -> SmoothSpec:
        named = {each.keyword: each for each in call.arguments if each.keyword is not None}
        nodes = [*call.unnamed, *([named["by"].value] if "by" in named else [])]
        uses_data = any(name in self.variables.columns.names for node in nodes for name in names_in(node))
        for node in map(unwrapped, nodes):
            if is_call(node, *_EXPANSIONS) and node.function not in self.variables.context:
                message = f"{node.function}() is a basis already. Use it as a term of its own, or smooth its variable."
                raise FormulaError(message, node.span)
        variables = tuple(self._add(node, uses_data) for node in call.unnamed)
        if not variables:
            raise FormulaError(f"A smooth needs a variable, as in {call.function}(x).", call.span)
        if len(set(variables)) < len(variables):
            raise FormulaError("A smooth cannot take the same variable twice.", call.span)
        by = self._by(named["by"].value, uses_data) if "by" in named else None
        options = {name: self.variables.option(argument) for name, argument in named.items() if name != "by"}
        if "pc" in options:
            options["pc"] = self._in_covariates_zones(options["pc"], call.unnamed)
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
