"""Wilkinson and Rogers's algebra of terms, on formulaic's operators, with R's precedence and order."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import chain

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term

from pygam_formula.errors import FormulaError, warn
from pygam_formula.formula.syntax import Call, Chain, Literal, Name, Node, Unary, deparse

MAX_PRODUCTS = 20_000
MAX_MENTIONS = 100_000

_OPERATORS = {each.symbol: each.to_terms for each in DefaultOperatorResolver().operators if each.arity == 2}


def expand(side: Node, labels_of: Callable[[Name | Call], Iterable[str]]) -> tuple[bool, list[tuple[str, ...]]]:
    """Whether a right-hand side has an intercept, and its terms, each as the labels that it multiplies.

    ``labels_of`` says what a name or a call stands for: itself, or several things in the case of a dot.
    """
    expansion = _Expansion(labels_of)
    terms = sorted(expansion.terms(side, adding=True), key=lambda term: len(term.factors))
    # R orders a term's variables by their first appearance. mgcv then writes the sorted terms out and reads them again.
    written = _in_order([[factor.expr for factor in term.factors] for term in terms], expansion.seen)
    return expansion.intercept, _in_order(written, chain.from_iterable(written))


def is_random_term(node: Node) -> bool:
    """Whether it is a bar in brackets, such as (1 | g)."""
    inside = node.arguments[0].value if isinstance(node, Call) and node.function == "(" else None
    return isinstance(inside, Chain) and inside.operators[0] in ("|", "||")


def _in_order(terms: Iterable[Iterable[str]], appearances: Iterable[str]) -> list[tuple[str, ...]]:
    rank = {label: position for position, label in enumerate(dict.fromkeys(appearances))}
    return [tuple(sorted(term, key=rank.__getitem__)) for term in terms]


class _Expansion:
    """The state of one right-hand side's expansion into terms: its intercept, and the counts that have limits."""

    def __init__(self, labels_of: Callable[[Name | Call], Iterable[str]]) -> None:
        self.labels_of = labels_of
        self.intercept = True
        self.seen: list[str] = []
        self.products = 0

    def terms(self, node: Node, adding: bool) -> OrderedSet[Term]:
        match node:
            case Literal(value=0 | 1):
                self.intercept = bool(node.value) == adding
                return OrderedSet()
            case Call(function="(") if not is_random_term(node):
                return self.terms(node.arguments[0].value, adding)
            case Name() | Call():
                labels = list(self.labels_of(node))
                self.seen += labels
                if len(self.seen) > MAX_MENTIONS:
                    raise FormulaError(
                        f"The dots stand for over {MAX_MENTIONS:,} terms, which is the limit.", node.span
                    )
                return OrderedSet(Term([Factor(label)]) for label in labels)
            case Unary(operator="+" | "-"):
                terms = self.terms(node.operand, adding == (node.operator == "+"))
                return terms if node.operator == "+" else OrderedSet()
            case Chain(operators=("+" | "-", *_)):
                return self.sum(node, adding)
            case Chain(operators=("^",)):
                return self.power(node, adding)
            case Chain() if set(node.operators) <= {"*", "/", ":", "%in%"}:
                return self.product(node, adding)
        raise FormulaError(_not_a_term(node), node.span)

    def sum(self, node: Chain, adding: bool) -> OrderedSet[Term]:
        total: dict[Term, None] = {}  # in place, since sums can be long
        for sign, operand in zip(("+", *node.operators), node.operands, strict=True):
            for term in self.terms(operand, adding == (sign == "+")):
                if sign == "+":
                    total[term] = None
                else:
                    total.pop(term, None)
        return OrderedSet(total)

    def product(self, node: Chain, adding: bool) -> OrderedSet[Term]:
        parts = [OrderedSet() if isinstance(each, Literal) else self.terms(each, adding) for each in node.operands]
        if not all(parts):
            raise FormulaError(_not_a_term(node), node.span)
        result = parts[0]
        for symbol, right in zip(node.operators, parts[1:], strict=True):
            if symbol == "%in%":  # formulaic's would add the main effects too
                symbol, right = ":", OrderedSet([reduce(operator.mul, right)])
            result = self.multiply(symbol, result, right, node)
        return result

    def power(self, node: Chain, adding: bool) -> OrderedSet[Term]:
        base, exponent = self.terms(node.operands[0], adding), node.operands[1]
        order = exponent.value if isinstance(exponent, Literal) else None
        if not base or not isinstance(order, float) or order < 1 or not order.is_integer():
            raise FormulaError(_not_a_term(node), node.span)
        if len(base) == 1:
            warn(
                f"In a formula ^ crosses terms, so {deparse(node)} is the same as {deparse(node.operands[0])}. "
                f"For the power, write I({deparse(node)})."
            )
        result = base
        for _ in range(min(int(order), len(base)) - 1):
            result = self.multiply(":", base, result, node)
        return result

    def multiply(self, symbol: str, left: OrderedSet[Term], right: OrderedSet[Term], node: Node) -> OrderedSet[Term]:
        self.products += len(left) * len(right)
        if self.products > MAX_PRODUCTS:
            raise FormulaError(
                f"The formula expands to more than {MAX_PRODUCTS:,} products of terms, which is the limit. "
                "Ask for fewer interactions, as in (a + b + c)^2.",
                node.span,
            )
        terms = _OPERATORS[symbol](left, right)
        assert isinstance(terms, OrderedSet)
        return terms


def _not_a_term(node: Node) -> str:
    if isinstance(node, Literal):
        if isinstance(node.value, str):
            return "A string is not a term. Write a column's name bare, or in `backticks`."
        return "A number is not a term, apart from 1 and 0, which keep and remove the intercept."
    if isinstance(node, Chain) and node.operators[0] in ("|", "||"):
        return 'A random term needs its brackets, as in (1 + x | g). For a logical "or", put it inside I().'
    return f"This is not a model term. For arithmetic, write I({deparse(node)})."
